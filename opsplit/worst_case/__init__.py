"""Rates, counterexamples and best steps over a class of problems, by semidefinite programming."""
