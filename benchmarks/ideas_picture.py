"""Draws docs/images/ideas.png: three graphs of four robots, with what `analyze` says of each."""

from itertools import combinations
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from dq_eigen_ros.formation import Measurement, Settings, analyze

PLACES = {"a": (0, 0, 0), "b": (2, 0, 0), "c": (2, 2, 0), "d": (0, 2, 0)}
GRAPHS = {
    "A chain": ["ab", "bc", "cd"],
    "A ring": ["ab", "bc", "cd", "da"],
    "All linked": list(combinations("abcd", 2)),
}
DELAY, BLUE, ORANGE, GREY = 0.2, "#1a85c7", "#e07b00", "#9aa4af"

figure = Figure((9, 4.8), layout="constrained")
for (title, pairs), (above, below) in zip(GRAPHS.items(), figure.subplots(2, 3).T, strict=True):
    links = [Measurement(a, b, np.subtract(PLACES[b], PLACES[a])) for a, b in pairs]
    report = analyze(links, Settings(control_delay=DELAY))
    for a, b in pairs:
        above.plot(*np.transpose([PLACES[a], PLACES[b]])[:2], color=GREY, linewidth=2.5)
    for name, (x, y, _) in PLACES.items():
        circle = {"boxstyle": "circle,pad=0.35", "facecolor": "white"}
        above.text(x, y, name, size=13, ha="center", va="center", bbox=circle)
    above.set(title=title, aspect="equal", xlim=(-0.5, 2.5), ylim=(-0.5, 2.5))
    above.axis("off")
    values = np.abs(report.eigenvalues[:, 0])
    labels = ["l1", "l2\nsettling", "l3", "l4\ngain limit"]
    below.bar_label(below.bar(labels, values, color=[GREY, BLUE, GREY, ORANGE]), fmt="%.2f")
    below.set(ylim=(0, 4.7), yticks=[])
    below.set_xlabel(
        f"With {DELAY} s of delay, the gain\nmust stay under {report.gain_margin:.2f}."
    )
    below.spines[["left", "right", "top"]].set_visible(False)
figure.savefig(Path(__file__).resolve().parents[1] / "docs/images/ideas.png", dpi=110)
