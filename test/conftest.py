"""Options and shared helpers of the test suite."""

import gc
import sys
from pathlib import Path

import pytest

sys.path.insert(0, str(Path(__file__).parent / "support"))

# Under --no-skips, only a test that gives one of these as its reason may skip.
EXCUSES = ("launch_ros", "opt-in")
# Objects that are made between two collections. A simulated flight makes them by the million.
YOUNG_OBJECTS = 50_000


def pytest_addoption(parser):
    parser.addoption("--no-skips", action="store_true", help="fail tests that would be skipped")
    parser.addoption("--long", action="store_true", help="also run the tests marked as long")
    parser.addoption("--netns", action="store_true", help="run the tests that need root")
    parser.addoption("--browser", action="store_true", help="run the tests that need Chromium")
    parser.addoption("--soak", type=float, default=25.0, help="length of the soak test, in s")


def pytest_collection_modifyitems(config, items):
    if not config.getoption("--long"):
        for item in items:
            if item.get_closest_marker("long"):
                item.add_marker(pytest.mark.skip(reason="opt-in: needs --long"))


def pytest_collection_finish():
    """Or the garbage collector would walk every test and every library, again and again."""
    gc.collect()
    gc.freeze()
    gc.set_threshold(YOUNG_OBJECTS)


def refuse_skip(report, config):
    if report.skipped and config.getoption("--no-skips"):
        reason = str(report.longrepr[-1])
        if not any(excuse in reason for excuse in EXCUSES):
            report.outcome, report.longrepr = "failed", f"--no-skips forbids this: {reason}"


@pytest.hookimpl(hookwrapper=True)
def pytest_runtest_makereport(item):
    refuse_skip((yield).get_result(), item.config)


@pytest.hookimpl(hookwrapper=True)
def pytest_make_collect_report(collector):
    refuse_skip((yield).get_result(), collector.config)
