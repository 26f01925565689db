"""The change of variable that centres and scales a problem for its run. Start at `change.py`."""
