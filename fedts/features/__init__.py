"""Choosing and deriving inputs: Selego and block features."""
