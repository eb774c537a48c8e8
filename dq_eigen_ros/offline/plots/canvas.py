"""What all pictures share: colours, file formats and the figure."""

import contextlib
import warnings
from collections.abc import Iterator
from pathlib import Path

import matplotlib
from matplotlib.backend_bases import FigureCanvasBase
from matplotlib.figure import Figure

from ..text import printable

BLUE, RED, ORANGE, GREY = "#0072b2", "#d62728", "#e69f00", "#8c8c8c"
GREEN, PALE_GREEN, PURPLE = "#009e73", "#e3f2e1", "#9b2fae"


def file_format(path: Path, *others: str) -> str:
    name = path.suffix.lstrip(".").lower()
    if name not in (*FigureCanvasBase.get_supported_filetypes(), *others):
        raise ValueError(f"{path}: a plot's name must end in a picture type, such as .png or .svg")
    return name


@contextlib.contextmanager
def plain_text() -> Iterator[None]:
    """Names are text, even with a $ in them."""
    style = {"text.parse_math": False, "text.usetex": False, "font.size": 10}
    with matplotlib.rc_context(style), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


@contextlib.contextmanager
def saved_figure(path: Path, kind: str, title: str, size: tuple[float, float]) -> Iterator[Figure]:
    with plain_text():
        figure = Figure(figsize=size, layout="constrained")
        figure.suptitle(printable(title), fontweight="bold")
        yield figure
        figure.savefig(path, format=kind, dpi=120)
