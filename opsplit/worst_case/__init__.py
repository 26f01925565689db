"""Rates, counterexamples and best steps over a class of problems.

`search` proposes proofs by semidefinite programming, and `counterexamples` proposes problems on which a method fails.
Only `trusted` can accept either. `witness` then runs the real step, `verdict` joins them, and `reports` writes them.
"""
