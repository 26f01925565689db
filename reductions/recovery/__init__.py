"""The problem that update rules solve, and their triple. Start at `inclusion.py` and `candidates.py`."""
