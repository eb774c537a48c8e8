"""Which methods exist, and which of them this installation can run."""

MAX_SIZE = 4000
METHODS = ("three_step", "classical", "threshold", "power", "rayleigh", "lapack")


def warm_up() -> str:
    """Load whatever the default method needs, and return its name."""
    return "lapack"
