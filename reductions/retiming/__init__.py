"""Starting a loop at another call, so that less state crosses from step to step. Start at `cuts.py`."""
