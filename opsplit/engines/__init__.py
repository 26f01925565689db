"""From a step written on arrays to passes over preallocated buffers. Start at `engine.py`.

`tracing` records the step, and `scheduling` orders it into passes. `strips` lowers those to NumPy calls and `llvm` to
machine code, when `compile_cost` says that it pays. `runners` binds either to the memory of a run.
"""
