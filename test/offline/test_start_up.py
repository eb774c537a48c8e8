"""What a short job does not wait for."""

import json
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

from dq_eigen_ros import deferred
from dq_eigen_ros.solver import backend, standby

PACKAGE = Path(deferred.__file__).parent


def modules_after(code):
    code += "\nimport json, sys; print(json.dumps(list(sys.modules)))"
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, sys.path))}
    done = subprocess.run([sys.executable, "-c", code], env=environment, capture_output=True)
    assert done.returncode == 0, done.stderr
    return done.stdout.decode(), set(json.loads(done.stdout.splitlines()[-1]))


def test_a_small_healthy_bag_needs_neither_scipy_nor_numba(tmp_path):
    pytest.importorskip("rosbags")
    from recordings import header, pose, write_bag

    messages = [
        (t / 30, f"/r{k}/pose", "PoseStamped", header(t / 30, "world") + pose(1 + k + t / 99j, 0))
        for t in range(90)
        for k in range(4)
    ]
    bag = str(write_bag(tmp_path / "bag", messages))
    words = ["bag", bag, "--pose-topics", "/{agent}/pose", "--sensing-radius", "2.5"]
    code = f"from dq_eigen_ros.offline.cli import main; assert main({words}) == 0"
    out, modules = modules_after(code)
    assert "Agents (4)" in out
    assert modules.isdisjoint({"scipy", "numba"})


def test_the_node_imports_every_deferred_part_beforehand():
    texts = [path.read_text(encoding="utf-8") for path in PACKAGE.rglob("*.py")]
    calls = {
        call
        for text in texts
        if re.search("deferred import .*scipy", text)
        for call in re.findall(r"\bscipy(?:\.\w+)+", text)
    }
    assert "scipy.optimize.brentq" in calls
    start = "from dq_eigen_ros.deferred import import_now, scipy; import_now()\n"
    uses = "\n".join(f"assert callable({call})" for call in calls)
    assert modules_after(start + uses)[1] == modules_after(start)[1]


@pytest.mark.parametrize(("cached", "size", "solves"), [(True, 30, 1000), (False, 500, 19)])
def test_lapack_stands_in_until_the_kernels_would_have_paid(cached, size, solves, monkeypatch):
    monkeypatch.setattr(standby, "is_cached", lambda: cached)
    monkeypatch.setattr(standby, "LOADING", 0.6)
    monkeypatch.setattr(standby, "COMPILING", 12.0)
    backend.three_step_kernel.cache_clear()
    with standby.until_it_pays():
        methods = [standby.method_at_hand(size) for _ in range(2 * solves)]
    assert methods.count("lapack") == methods.index(None) == pytest.approx(solves, rel=0.1)
    assert standby.method_at_hand(size) is None
