"""The hybrid model and its parts, as docs/model.md describes them."""
