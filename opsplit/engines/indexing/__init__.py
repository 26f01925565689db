"""Index arithmetic: the strided parts of flattened arrays that reads and writes go through."""
