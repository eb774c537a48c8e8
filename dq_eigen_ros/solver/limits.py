"""What a matrix has to keep to, for the checks in Python and in the kernels alike."""

MAX_SIZE = 4000
# Largest accepted difference from the conjugate transpose, relative to the part's largest number.
HERMITIAN_TOL = 1e-10
# Scale factors are powers of two, which are exact. They and their inverses must be finite.
MAX_EXPONENT = 1000
