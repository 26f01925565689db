"""`solve` and `prepare`: plan, fill, run, judge."""
