"""A degenerate metric as 𝒬 = 𝒟𝒟ᴴ. Start at `factorisation.py`."""
