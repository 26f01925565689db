"""`LinearMap` and its normal form."""
