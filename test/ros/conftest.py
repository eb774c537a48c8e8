import pytest


@pytest.fixture
def bench():
    import live

    with live.Bench() as bench:
        yield bench
