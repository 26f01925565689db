"""Programs at random numbers, on which an identity holds only if it holds for all."""
