import os

# The suite runs one process a core, and its arrays are too small for threads to pay.
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("MPLBACKEND", "Agg")
# Many tests start a new interpreter, which would otherwise compile the whole library again.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
