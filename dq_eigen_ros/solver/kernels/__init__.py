"""The numba kernels. Importing `three_step` or `dual_jacobi` compiles it, or loads it from disk."""
