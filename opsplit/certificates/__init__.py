"""Convergence conditions, the metrics that meet them, and the gaps that they bound."""
