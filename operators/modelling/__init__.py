"""Models as people write them: affine expressions of unknowns, and constraints."""
