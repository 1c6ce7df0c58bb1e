"""Compiled operations on arrays, with their gradients. A new kernel goes here; see `operation`."""
