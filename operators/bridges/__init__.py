"""The objects of SciPy, PyLops, PyProximal and pylops-mpi, in both directions."""
