"""Making sure of a lowest mode that an iteration has found.

An iteration can only overestimate it, and that would be a wrong STABLE. So it is *certified* in two
ways. Its residual is at most RESIDUAL of its own value, so it is close to an eigenvalue. And a
count by Sylvester's law of inertia shows that no eigenvalue has been passed over.
"""

from ...solver.sparse.davidson import Davidson

TOLERANCE = 1e-9  # on all residuals, of the spectral radius
RESIDUAL = 1e-4
CLOSE, PROVEN = 0.999, 0.9  # of a mode: the highest and the lowest level at which to count
RESOLVED = 1e-10  # of the spectral radius: under it, rounding spoils residuals and counts
NEGLIGIBLE = 1e-8  # an unresolved mode under this is as good as 0, and needs no bound from below
MAX_STEPS = 300


def is_negligible(search: Davidson, mode: int) -> bool:
    """Whether a mode is too small both to be resolved and to matter."""
    rounding = search.scale * 2.0**-52
    return bool(max(search.values[mode], rounding) < min(NEGLIGIBLE, RESOLVED * search.scale))


def converge(search: Davidson, count: int, mode: int, tol: float) -> bool:
    """Converge `count` eigenpairs to `tol`, and further if the one numbered `mode` is small."""
    while search.converge(count, tol, MAX_STEPS):
        value = search.values[mode]
        if search.residuals[mode] <= RESIDUAL * value or is_negligible(search, mode):
            return True
        if tol <= RESIDUAL * RESOLVED:
            break
        tol = min(tol / 2, RESIDUAL * max(value / search.scale, RESOLVED))
    return False


def lies_over(search: Davidson, mode: int, level: float) -> bool:
    """Whether a count shows that the eigenvalue numbered `mode` lies over `level`."""
    if level < PROVEN * RESOLVED * search.scale:
        return False
    below = search.factors.count_below(level)
    return below is not None and below <= mode * search.width
