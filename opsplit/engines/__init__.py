"""From a step written on arrays to passes over preallocated buffers. Start at `engine.py`.

| Stage | Result | Modules |
|---|---|---|
| Trace | A graph of flat arrays | `tracing`, `namespace`, `tiles`, `graph`, `nodes` |
| Take apart | A form, and its numbers and data | `form` |
| Plan, once for each form | Passes, calls and buffers | `plans`, `schedule`, `memory`, `sweeps`, `streams` |
| Lower to NumPy | Calls on strips | `strips` |
| Lower to LLVM | Vector loops | `loops`, `kernels`, `vectors`, `exponentials`, `lanes`, `assembler`, `compiler` |
| Bind and run | A `Runner` | `runners`, `team`, `threads`, `economics` |

The index arithmetic under all of these is in `regions`, `shifts`, `views`, `grids`, `tilings` and `axes`. What a rank
holds is in `domain`, `distributed` and `placement`.
"""
