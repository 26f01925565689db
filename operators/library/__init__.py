"""One small file for each function. `exports` lists them."""
