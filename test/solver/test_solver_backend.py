"""Loading the kernels, and doing without them."""

import os
import subprocess
import sys
import textwrap
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from eigen_cases import HAS_NUMBA, needs_numba, random_matrix

from dq_eigen_ros import solver
from dq_eigen_ros.solver import eigh
from dq_eigen_ros.solver.backend import default_method

PACKAGE = Path(solver.__file__).parents[1]


def run(folder, code, root=PACKAGE.parent, **environment):
    script = folder / "script.py"
    script.write_text(textwrap.dedent(code))
    path = os.pathsep.join([str(root), *filter(None, [os.environ.get("PYTHONPATH")])])
    environment = os.environ | {"PYTHONPATH": path} | environment
    done = subprocess.run(
        [sys.executable, script], env=environment, capture_output=True, text=True, timeout=300
    )
    assert done.returncode == 0, done.stderr
    return done


def test_importing_loads_nothing_heavy(tmp_path):
    code = """
        import sys, dq_eigen_ros.solver
        print(sorted({"numba", "scipy", "rclpy"} & set(sys.modules)))
    """
    assert run(tmp_path, code).stdout == "[]\n"


def test_default_method_names_the_default_method():
    expected = "three_step" if HAS_NUMBA else "lapack"
    assert default_method() == eigh(np.zeros((1, 1, 8))).method == expected


@pytest.mark.parametrize("error", ["ImportError", "SystemError"])
def test_a_numba_that_fails_to_import_is_absent_and_said_once(tmp_path, error):
    (tmp_path / "numba.py").write_text(f"raise {error}('built for another NumPy')")
    code = """
        import logging
        import numpy as np
        from dq_eigen_ros.solver import backend, eigh, eigvalsh
        logging.basicConfig(format="%(name)s %(levelname)s %(message)s")
        a = np.array([[[2.0, 0, 0, 0, 3, 0, 0, 0]]])
        print(backend.default_method(), eigh(a).method, eigvalsh(a).tolist())
        try:
            eigh(a, method="classical")
        except ImportError as error:
            print(error)
    """
    done = run(tmp_path, code)
    result, refusal = done.stdout.splitlines()
    assert result == "lapack lapack [[2.0, 3.0]]"
    assert "'classical' needs numba" in refusal
    (notice,) = done.stderr.splitlines()
    assert notice.startswith("dq_eigen_ros WARNING") and "built for another NumPy" in notice


@needs_numba
def test_a_second_process_loads_the_cache_and_then_compiles_nothing(tmp_path):
    default_method()
    code = """
        import numpy as np
        from numba.core import event
        from dq_eigen_ros.solver import backend, eigh, eigvalsh
        with event.install_recorder("numba:compile") as compiled:
            backend.default_method()
            for n in (1, 5, 200):
                a = np.ones((n, n, 1)) * [1, 0, 0, 0, 1, 0, 0, 0]
                eigh(a), eigvalsh(a)
        print(len(compiled.buffer), len(backend.three_step_kernel().stats.cache_hits))
    """
    assert run(tmp_path, code).stdout == "0 1\n"


@pytest.fixture
def checkout(tmp_path):
    """A copy of the package with a small entry point, which is quick to compile."""
    for source in [
        PACKAGE / "algebra.py",
        PACKAGE / "deferred.py",
        *(PACKAGE / "solver").rglob("*.py"),
    ]:
        target = tmp_path / "dq_eigen_ros" / source.relative_to(PACKAGE)
        target.parent.mkdir(parents=True, exist_ok=True)
        target.write_bytes(source.read_bytes())
    (tmp_path / "dq_eigen_ros/__init__.py").touch()
    kernels = tmp_path / "dq_eigen_ros/solver/kernels"
    header = "from .jit import entry_point, kernel\n"
    (kernels / "callee.py").write_text(header + "@kernel\ndef answer(): return 1")
    (kernels / "caller.py").write_text(
        header + "from .callee import answer\n@entry_point()\ndef ask(): return answer()"
    )
    return kernels


ASK = """
    from dq_eigen_ros.solver.kernels.caller import ask
    print(ask(), len(ask.stats.cache_hits))
"""


@needs_numba
def test_the_cache_follows_an_edit_in_another_file_and_survives_damage(tmp_path, checkout):
    cache = tmp_path / "cache"

    def ask():
        return run(tmp_path, ASK, root=tmp_path, NUMBA_CACHE_DIR=str(cache)).stdout

    assert [ask(), ask()] == ["1 0\n", "1 1\n"]
    callee = checkout / "callee.py"
    callee.write_text(callee.read_text() + "0")
    assert ask() == "10 0\n"
    for file in cache.rglob("*.kernel"):
        file.write_bytes(b"damaged")
    assert [ask(), ask()] == ["10 0\n", "10 1\n"]


@needs_numba
def test_the_cache_ignores_prose_and_other_modules(tmp_path, checkout):
    def ask():
        return run(tmp_path, ASK, root=tmp_path, NUMBA_CACHE_DIR=str(tmp_path / "cache")).stdout

    assert ask() == "1 0\n"
    for source in (checkout / "caller.py", checkout / "callee.py"):
        source.write_text(f'"""A docstring."""\n# A comment\n{source.read_text()}')
    (checkout.parent / "backend.py").write_text("CHANGED = True")
    (checkout.parent / "__init__.py").write_text("")
    assert ask() == "1 1\n"


@needs_numba
def test_processes_that_compile_together_or_die_leave_a_sound_cache(tmp_path, checkout):
    cache = tmp_path / "cache"

    def ask(name, code=ASK):
        (tmp_path / name).mkdir()
        return run(tmp_path / name, code, root=tmp_path, NUMBA_CACHE_DIR=str(cache)).stdout

    die_in_writing = """
    import os, pathlib
    def write_half(path, data):
        path.open("wb", buffering=0).write(data[: len(data) // 2])
        os._exit(0)
    pathlib.Path.write_bytes = write_half"""
    assert ask("dying", die_in_writing + ASK) == ""
    assert not list(cache.rglob("*.kernel"))
    with ThreadPoolExecutor(3) as pool:
        assert {answer[0] for answer in pool.map(ask, "abc")} == {"1"}
    assert ask("last") == "1 1\n"


@needs_numba
def test_asking_about_the_cache_needs_no_numba(tmp_path):
    default_method()
    code = """
        import sys
        from dq_eigen_ros.solver.kernels.cache import is_cached
        print(is_cached(), "numba" in sys.modules)
    """
    assert run(tmp_path, code).stdout == "True False\n"
    assert run(tmp_path, code, NUMBA_CACHE_DIR=str(tmp_path)).stdout == "False False\n"
    assert run(tmp_path, code, NUMBA_CPU_NAME="another").stdout == "False False\n"


@needs_numba
def test_having_no_writable_cache_folder_is_no_error(tmp_path, checkout):
    blocked = checkout / "__pycache__"
    blocked.touch()  # A file where a folder is needed stops even root.
    homes = dict.fromkeys(["HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"], str(blocked))
    assert run(tmp_path, ASK, root=tmp_path, **homes).stdout == "1 0\n"
    assert not list(tmp_path.rglob("*.kernel"))


@needs_numba
def test_the_kernel_releases_the_gil():
    a = random_matrix(60, np.random.default_rng(0)).copy()
    default_method()
    values, vectors = np.empty((60, 2)), np.empty((60, 60, 8))
    kernel, options = solver.backend.three_step_kernel(), solver.options.checked_options
    arguments = a, 0, values, vectors, *options(None, 1e-12, "identity", 1.0, 0.3, 2, None), 0
    seen = threading.Event()

    def solve_until_seen():
        for _ in range(500):
            kernel(*arguments)
            if seen.is_set():
                return True
        return False

    interval = sys.getswitchinterval()
    sys.setswitchinterval(1000.0)  # Now this thread runs again only if the other one lets go.
    try:
        with ThreadPoolExecutor(1) as pool:
            interrupted = pool.submit(solve_until_seen)
            seen.set()
            assert interrupted.result()
    finally:
        sys.setswitchinterval(interval)


BREAKAGES = {
    "a name has gone": ("del numba.core.codegen.JITCodeLibrary", "JITCodeLibrary"),
    "compiling fails": ("numba.core.dispatcher.Dispatcher.compile = lambda self: 0", "TypeError"),
    "wrong results": ("backend.three_step_kernel = lambda: lambda *_: (1, 0)", "wrong eigenvalues"),
}


@needs_numba
@pytest.mark.parametrize(("breakage", "cause"), BREAKAGES.values(), ids=BREAKAGES)
def test_kernels_that_cannot_load_leave_lapack_and_one_warning(tmp_path, breakage, cause):
    code = f"""
        import numba, numpy as np
        from dq_eigen_ros.formation import Measurement, analyze
        from dq_eigen_ros.solver import backend, eigh, eigvalsh
        {breakage}
        a = np.array([[[2.0, 0, 0, 0, 3, 0, 0, 0]]])
        report = analyze([Measurement("a", "b", (1, 0, 0))])
        print(report.status.name, eigh(a).method, eigvalsh(a).tolist())
        try:
            eigh(a, method="three_step")
        except ImportError as error:
            print(error)
    """
    done = run(tmp_path, code)
    result, refusal = done.stdout.splitlines()
    assert result == "STABLE lapack [[2.0, 3.0]]"
    (notice,) = done.stderr.splitlines()
    assert cause in notice and cause in refusal
