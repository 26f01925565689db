"""Monotone operators and their calculus; blocks and triples."""
