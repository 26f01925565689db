"""Convex functions: one contract, the calculus on it, and a small file for each function."""
