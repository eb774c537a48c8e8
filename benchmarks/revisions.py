"""Other revisions of this package, to measure against in the same run."""

import importlib.util
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]


def checkout(revision):
    """The sources of another revision, kept beside the environment so that they compile once."""
    # By its hash, since a name such as HEAD means another commit tomorrow.
    name = ["git", "-C", ROOT, "rev-parse", "--verify", f"{revision}^{{commit}}"]
    commit = subprocess.run(name, check=True, stdout=subprocess.PIPE, text=True).stdout.strip()
    folder = ROOT / ".ros-env" / "revisions" / commit
    if not folder.exists():
        command = ["git", "-C", ROOT, "archive", commit, "dq_eigen_ros"]
        archive = subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout
        folder.mkdir(parents=True)
        subprocess.run(["tar", "-xC", folder], input=archive, check=True)
    return folder


def solver_of(revision):
    """That revision's `dq_eigen_ros.solver`, imported beside ours under another name."""
    source = checkout(revision) / "dq_eigen_ros" / "__init__.py"
    spec = importlib.util.spec_from_file_location("other_revision", source)
    sys.modules[spec.name] = importlib.util.module_from_spec(spec)
    return importlib.import_module("other_revision.solver")
