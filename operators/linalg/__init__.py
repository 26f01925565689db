"""Structure, norms, signs and solves."""
