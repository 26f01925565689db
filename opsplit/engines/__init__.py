"""From a step written on arrays to passes over preallocated buffers."""
