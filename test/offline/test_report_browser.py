"""The report in headless Chromium. It takes `--browser`, `chromium`, playwright and pypdf."""

import importlib
import io
import re
import shutil
from contextlib import contextmanager
from dataclasses import replace
from itertools import combinations
from pathlib import Path

import numpy as np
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
    def open_report(*arguments, width=1280, **options):
        if arguments:
            assert cli("bag", *arguments, "--report", "run.html").code != 2
        address, events = Path("run.html").resolve().as_uri(), []
        page = chromium.new_page(viewport={"width": width, "height": 800}, offline=True, **options)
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
    red, slate = "rgb(224, 54, 42)", "rgb(95, 134, 168)"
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
        chart.click(position={"x": 150, "y": 12})
        page.get_by_role("heading", name="STABLE at 0.60 s").wait_for(timeout=5000)

        names = sorted(bags.HOSTILE)
        assert page.locator("#graph .textpoint").all_text_contents() == names
        assert tooltip(page, "#graph", -1).startswith("%{x}x ")
        labels = page.locator("#lengths .key span").all_text_contents()[:6]
        for trace, label in enumerate(labels[::-1], -6):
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


LONG_NAMES = [
    f"warehouse_north_wing_second_floor/unit_{k:02d}/differential_drive_base" for k in range(30)
]
EPISODES = [(20 + 40 * k, 25 + 40 * k) for k in range(6)]  # s, in which two links are suspect


def thirty_robots(names=None):
    """Four minutes of a ring of 30, whose first link swings by 0.5 m every 1.6 s."""
    from test_report_size import collected, fleet, troubled, with_lengths, written

    names = names or [f"robot{k:02d}" for k in range(30)]
    good = fleet(30, [(k, (k + 1) % 30) for k in range(29)], names)
    links = [
        replace(link, suspect=k in (3, 4), translation_error=0.7)
        for k, link in enumerate(good.report.links)
    ]
    bad = troubled(good, "suspect_link", names[3:6], links=tuple(links))

    def at(tick):
        values = np.full((29, 4), 3.0)
        values[0] += 0.5 * np.sin(2 * np.pi / 1.6 * (tick / 10 - good.lengths[0].ages))
        is_bad = any(start <= tick / 10 < end for start, end in EPISODES)
        return tick, with_lengths(bad if is_bad else good, values)

    written(collected(10, map(at, range(2400))), Path("run.html"), names)
    return names


def drawn_labels(page):
    """The text and the box of each label in the picture of the formation."""
    return page.evaluate(
        """[...document.querySelectorAll("#graph .textpoint text")].map((text) => {
            const { left, top, right, bottom } = text.getBoundingClientRect();
            return [text.textContent, [left, top, right, bottom]];
        })"""
    )


def overlapping(labels):
    return [
        (first, second)
        for (first, a), (second, b) in combinations(labels, 2)
        if all(min(a[k + 2], b[k + 2]) - max(a[k], b[k]) > 1 for k in (0, 1))
    ]


@pytest.mark.parametrize("theme", ["light", "dark"])
def test_thirty_robots_print_whole(opened, bags, theme):
    from pypdf import PdfReader

    names = thirty_robots()
    with opened(color_scheme=theme) as page:
        page.click("#lengths [data-zoom-time=in]")
        pages = PdfReader(io.BytesIO(page.pdf(format="A4"))).pages
        assert page.evaluate("timeRange[1] - timeRange[0]") == pytest.approx(80)
    text = " ".join(" ".join(each.extract_text() for each in pages).split())
    assert [name for name in names if f"/{name}/pose" not in text] == []
    assert "220.0 s to 225.0 s" in text.partition("Findings over time")[2]
    # The last tick of the time axis shows that a chart is drawn to the end of the run.
    strips, charts = 2, 1 + len(bags.Page().charts["panels"])
    assert text.count(" 200 s") == strips + charts


@pytest.mark.parametrize("width", [1280, 390])
@pytest.mark.parametrize("names", [None, LONG_NAMES], ids=["short", "long"])
def test_the_ends_of_a_suspect_link_are_always_named_and_no_labels_overlap(
    opened, bags, names, width
):
    thirty_robots(names)
    with opened(width=width) as page:
        for _ in range(5):
            assert page.inner_text("#now-status") == "DEGRADED"
            labels = drawn_labels(page)
            numbers = [int(re.search(r"\d\d", text)[0]) for text, _ in labels]
            assert {3, 4, 5} <= set(numbers) and len(set(numbers)) == len(numbers)
            assert overlapping(labels) == []
            assert len(labels) == 30 or names or width < 1280
            page.click("#later")


def test_a_thinned_swing_is_a_band_and_buttons_zoom(opened, bags):
    thirty_robots()
    with opened(width=390, has_touch=True, is_mobile=True) as page:
        swing = page.evaluate("timeCharts[0].plot.data.at(-1)")
        heights = [y for y in swing["y"] if y is not None]
        assert swing["fill"] == "toself"
        assert (min(heights), max(heights)) == pytest.approx((2.5, 3.5), abs=0.01)

        def shown():
            return page.evaluate("timeCharts.map(({ plot }) => plot.layout.xaxis.range)")

        whole = shown()
        page.tap("#lengths [data-zoom-time=in]")
        page.locator("#margins [data-zoom-time=in]").press("Enter")
        assert shown() == [pytest.approx([20 - 40 / 3, 20 + 40 / 3])] * len(whole)
        page.tap("#lengths [data-zoom-time=all]")
        assert shown() == whole


def test_a_drag_zooms_and_leaves_the_slider_alone(opened, bags):
    thirty_robots()
    with opened() as page:
        chart, before = page.locator("#lengths .chart"), page.inner_text("#now")
        chart.hover(position={"x": 400, "y": 100})
        page.mouse.down()
        box = chart.bounding_box()
        page.mouse.move(box["x"] + 600, box["y"] + 100, steps=5)
        page.mouse.up()
        assert page.evaluate("timeRange[1] - timeRange[0]") < 50
        assert page.inner_text("#now") == before


def test_a_click_late_in_a_silence_lands_in_it(opened, bags):
    times = [*np.arange(20) / 10, *np.arange(180, 200) / 10]
    with opened(bags.pose_bag(times), *bags.FLAGS) as page:
        strip = page.locator("#status-strip .strip")
        strip.click(position={"x": 0.87 * strip.bounding_box()["width"], "y": 5})
        assert page.inner_text("#now-status") == "NO_DATA"
        page.locator("#slider").press("End")
        assert page.inner_text("#next-change") == "Back to the start"
