"""SciPy, with each part imported when it is first used.

Importing all that we may need takes longer than analysing a short bag, and a small healthy fleet
needs none of it. Write `from ..deferred import scipy`, and `scipy.sparse.linalg.splu` as usual.
"""

from importlib import import_module
from types import ModuleType
from typing import Any

NUMPY_SIZE = 32  # agents, up to which NumPy's plainer ways are as quick as SciPy's
_USED = ("linalg", "optimize", "sparse.csgraph", "sparse.linalg", "spatial.transform", "special")


class _Package:
    def __init__(self, name: str) -> None:
        self._name = name

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        found = getattr(import_module(self._name), name, None)
        if found is None or isinstance(found, ModuleType):
            found = _Package(f"{self._name}.{name}")
        setattr(self, name, found)
        return found


scipy: Any = _Package("scipy")


def import_now() -> None:
    """For the node, in which an import would delay the first report of a fault."""
    for part in _USED:
        import_module(f"scipy.{part}")
