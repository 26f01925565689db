"""The judge, which alone gives a status. It sees the terms and a candidate, and holds no estimate of any size.

Read `verdict.py` first, then `terms.py`, `balance.py` and `bracket.py`. `rounding.py` has all the constants.
"""
