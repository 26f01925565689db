"""Passes as vector loops, which LLVM compiles and a pool of threads runs. Start at `loops.py`."""
