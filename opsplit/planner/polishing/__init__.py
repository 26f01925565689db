"""Newton's method on the KKT conditions, which proposes an early answer. Start at `proposals.py`."""
