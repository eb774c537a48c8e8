"""The parameter files on a node's command line, which ROS has applied by its own rules."""

from collections.abc import Sequence
from itertools import pairwise
from pathlib import Path

from ..config.sections import Section, check_dropped, meant_for, read_sections


def check_parameter_files(argv: Sequence[str], node: str) -> list[str]:
    """Refuse or warn if ROS has dropped settings that were meant for this node."""
    files: dict[Path, list[Section]] = {}
    warnings = []
    for path in (Path(word) for flag, word in pairwise(argv) if flag == "--params-file"):
        try:
            if path.is_file():  # a pipe cannot be read twice
                files[path], _ = read_sections(path)
        except ValueError as error:  # ROS could read it
            warnings.append(f"Cannot check which sections reach this node: {error}")
    used = [s for sections in files.values() for s in sections if s.reaches(node)]
    for path, sections in files.items():
        for section in meant_for(sections, node):
            if not section.reaches(node) and section.has_settings:
                raise ValueError(
                    f"{path}: the settings under {section.key} do not reach the node {node}; put "
                    f"them under that name or /**, or start it with formation_monitor.launch.py"
                )
        warnings += check_dropped(path, sections, used, node)
    return warnings
