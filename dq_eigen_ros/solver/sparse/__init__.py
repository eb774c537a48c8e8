"""A few eigenpairs at one end of a sparse matrix. Needs SciPy, and no numba."""
