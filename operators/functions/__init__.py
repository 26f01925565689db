"""The contract of a convex function, and the calculus on it."""
