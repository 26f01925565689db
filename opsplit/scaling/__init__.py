"""Estimates of where a problem's data lie and how large they are. They guide a run, and make no test pass."""
