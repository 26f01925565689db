"""The judge, which alone gives a status."""
