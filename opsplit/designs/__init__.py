"""Splitting methods from the shape of their metric: `design`, and `Scheme.corrected`."""
