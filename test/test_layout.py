"""Imports point one way, between the parts and between their modules."""

import ast
import graphlib
import importlib.util
from pathlib import Path

PACKAGE = Path(__file__).resolve().parents[1] / "dq_eigen_ros"
LEVELS = {
    "algebra": 0,
    "deferred": 0,
    "lazy": 0,
    "version": 0,
    "solver": 1,
    "formation": 2,
    "config": 3,
    "display": 3,
    "fleet": 3,
    "ros": 4,
    "offline": 4,
}
MODULES = {
    ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts).removesuffix(".__init__"): path
    for path in PACKAGE.rglob("*.py")
}


def imports(module):
    path = MODULES[module]
    package = module if path.name == "__init__.py" else module.rpartition(".")[0]
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom) and node.level:
            source = importlib.util.resolve_name("." * node.level + (node.module or ""), package)
            for name in node.names:
                yield f"{source}.{name.name}" if f"{source}.{name.name}" in MODULES else source


def test_parts_import_only_from_lower_parts():
    crossings = {(m.split(".")[1], i.split(".")[1]) for m in MODULES for i in imports(m)}
    assert ("fleet", "formation") in crossings
    assert [(a, b) for a, b in crossings if a != b and LEVELS[a] <= LEVELS[b]] == []


def test_there_is_no_circle():
    order = graphlib.TopologicalSorter({module: set(imports(module)) for module in MODULES})
    assert set(order.static_order()) == MODULES.keys()


def test_the_folders_of_the_fleet_build_on_each_other():
    order = ["messages", "frames", "timing", "motion", "checks"]
    rank = {
        module: order.index(folder)
        for module in MODULES
        for folder in order
        if module.startswith(f"dq_eigen_ros.fleet.{folder}.")
    }
    steps = {(rank[m], rank[i]) for m in rank for i in imports(m) if i in rank}
    assert (4, 0) in steps
    assert [(a, b) for a, b in steps if a < b] == []
