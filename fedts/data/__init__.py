"""Readers, the Panel, its calendar and the named data sets."""
