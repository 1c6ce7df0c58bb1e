"""From bytes to a table of cells, and back. A new file format goes here, named in `sources`."""
