"""The report in headless Chromium. It takes `--browser`, `chromium` on PATH, and playwright."""

import importlib
import shutil
from contextlib import contextmanager
from pathlib import Path

import pytest

QUIET = [
    *("--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"),
    *("--disable-background-networking", "--disable-component-update"),
]


@pytest.fixture(scope="module")
def chromium(request):
    if not request.config.getoption("--browser"):
        pytest.skip("opt-in: needs --browser")
    path = shutil.which("chromium")
    assert path, "--browser needs chromium on PATH"
    from playwright.sync_api import sync_playwright

    with sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=path, args=QUIET)
        yield browser
        browser.close()


@pytest.fixture
def bags(chromium):
    """The module that writes the bags. A missing extra fails here, where it would skip there."""
    for name in ("plotly", "rosbags"):
        importlib.import_module(name)
    return importlib.import_module("test_report")


@pytest.fixture
def opened(chromium, cli):
    """Opens run.html, after writing it if given a bag. It must not complain or load anything."""

    @contextmanager
    def open_report(*arguments, width=1280):
        if arguments:
            assert cli("bag", *arguments, "--report", "run.html").code != 2
        address, events = Path("run.html").resolve().as_uri(), []
        page = chromium.new_page(viewport={"width": width, "height": 800}, offline=True)
        page.on("console", lambda line: events.append(line.text) if line.type == "error" else None)
        page.on("pageerror", lambda error: events.append(str(error)))
        page.on("request", lambda request: events.append(request.url))
        page.goto(address)
        assert events == [address]
        yield page
        assert events == [address]
        page.close()

    return open_report


def links_drawn(page, colour):
    """How many lines of this colour the graph shows."""
    return page.locator(f'#graph path.js-line[style*="stroke: {colour}"]').count()


def tooltip(page, chart, trace):
    page.evaluate(
        """([chart, trace]) => {
            const plot = document.querySelector(chart), number = plot.data.length + trace;
            const subplot = "x" + (plot.data[number].yaxis ?? "y");
            const pointNumber = plot.data[number].y.findIndex((value) => value !== null);
            Plotly.Fx.unhover(plot);
            Plotly.Fx.hover(plot, [{ curveNumber: number, pointNumber }], subplot);
        }""",
        [chart, trace],
    )
    return page.locator(f"{chart} .hovertext").text_content()


def test_the_slider_changes_the_graph_and_names_stay_text(opened, bags):
    red, slate = "rgb(214, 39, 24)", "rgb(74, 107, 135)"
    with opened(*bags.hostile_bag()) as page:
        assert page.inner_text("#now").startswith("DEGRADED at 3.")
        assert (links_drawn(page, red), links_drawn(page, slate)) == (1, 14)
        assert "Link &lt;$name - </script> is off" in page.inner_text("#now-findings")

        slider = page.locator("#slider")
        slider.click(position={"x": slider.bounding_box()["width"] / 4, "y": 8})
        assert page.inner_text("#now").startswith("STABLE at 1.")
        assert (links_drawn(page, red), links_drawn(page, slate)) == (0, 15)
        time = float(slider.input_value())
        slider.press("ArrowRight")
        assert page.inner_text("#now") == f"STABLE at {time + 0.1:.2f} s"
        page.click("#next-change")
        assert links_drawn(page, red) == 1
        page.click("#earlier")
        assert links_drawn(page, red) == 0
        page.click("#finding-suspect_link button")
        assert links_drawn(page, red) == 1
        chart = page.locator("#lengths .chart")
        chart.hover(position={"x": 150, "y": 12})
        page.locator("#lengths .hovertext").wait_for()
        chart.click(position={"x": 150, "y": 12})
        page.get_by_role("heading", name="STABLE at 0.60 s").wait_for(timeout=5000)

        names = sorted(bags.HOSTILE)
        assert page.locator("#graph .textpoint").all_text_contents() == names
        assert tooltip(page, "#graph", -1).startswith("%{x}x ")
        labels = page.locator("#lengths .key span").all_text_contents()[:6]
        for trace, label in enumerate(labels, -6):
            assert label[1:] in tooltip(page, "#lengths .js-plotly-plot", trace)
        assert page.locator("#agents td:first-child").all_inner_texts() == names
        assert page.title() == f"{bags.HOSTILE_BAG}: DEGRADED"
        for name in (bags.HOSTILE_FRAME, bags.HOSTILE_TOPIC):
            assert name in page.inner_text("#agents")
        assert page.locator("img, i, main a").count() == 0


def test_a_click_near_one_bad_report_in_an_hour_lands_on_it(opened, bags):
    from test_report_size import collected, fleet, troubled, written

    good = fleet(2, [(0, 1)])
    bad = troubled(good, "late_report")
    written(collected(1, ((k, bad if k == 1801 else good) for k in range(3600))), Path("run.html"))
    with opened() as page:
        page.locator("#slider").press("Home")
        assert page.inner_text("#now") == "STABLE at 0.00 s"
        strip = page.locator("#status-strip .strip")
        strip.click(position={"x": strip.bounding_box()["width"] / 2 + 2, "y": 5})
        assert page.inner_text("#now") == "DEGRADED at 1801.00 s"


@pytest.mark.parametrize(
    ("times", "late"), [([0], 0), ([0, 0.5], 9), ([0, 0.1, 5, 5.1, 5.2, 0, 0.1, 0.2, 0.3], 0)]
)
def test_odd_runs_fit_a_phone(opened, bags, times, late):
    """A single report; one agent alone; and a silence and then a clock reset."""
    with opened(bags.pose_bag(times, late), *bags.FLAGS, width=360) as page:
        assert page.inner_text("#now-status") == page.inner_text("#status")
        page.locator("#slider").press("End")
        page.locator("#slider").press("Home")
        assert page.inner_text("#now-time") == "0.10 s"
        assert page.evaluate("document.documentElement.scrollWidth") == 360
