"""An objective as terms g∘A, and as matrices. Start at `flat_sum.py`."""
