"""Whether two programs are one method, or one is an instance of a family. Start at `comparison.py`."""
