"""A problem or a scheme, read as the sum of terms that the judge tests."""
