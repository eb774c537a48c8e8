from types import SimpleNamespace

import pytest

from dq_eigen_ros.offline.cli import main


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    """Runs `dq-eigen` in a scratch folder."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        code = main([str(argument) for argument in arguments])
        out, err = capsys.readouterr()
        assert "internal error" not in err
        return SimpleNamespace(code=code, out=out, err=err)

    return run
