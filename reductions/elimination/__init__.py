"""Elimination on relations whose coefficients are linear maps, and what it shows of a fixed point."""
