"""Smaller forms of an iteration, and whether two iterations are the same."""
