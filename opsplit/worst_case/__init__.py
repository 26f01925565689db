"""Rates, counterexamples and best steps over a class of problems, by semidefinite programming.

A proof rests on few files. `reading` and `model` turn a program into exact equations, `trajectory` unrolls them,
`facts` says what the classes imply, and `checking` checks the result. `search`, `faces` and `sdp` only propose
proofs. On the other side, `instances` looks for a slow linear problem and `examples` runs it. `verdict` joins them.
"""
