from types import SimpleNamespace

import pytest

from dq_eigen_ros.offline.cli import main
from dq_eigen_ros.solver.backend import default_method


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    """Runs `dq-eigen` in a scratch folder."""
    monkeypatch.chdir(tmp_path)
    default_method()  # or the first test's standard error would hold a notice about the solver
    capsys.readouterr()

    def run(*arguments):
        code = main([str(argument) for argument in arguments])
        out, err = capsys.readouterr()
        assert "internal error" not in err
        return SimpleNamespace(code=code, out=out, err=err)

    return run
