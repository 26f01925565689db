"""Schemes, their reductions and the catalogue."""
