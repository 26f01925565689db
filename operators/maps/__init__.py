"""Matrices, differences, convolutions and indexing."""
