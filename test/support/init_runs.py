"""Running `dq-eigen init`, and holding what it writes against a simulated flight."""

import contextlib
import io
import re
from typing import NamedTuple

import numpy as np
import yaml
from recordings import Flight, random_traits

from dq_eigen_ros.offline.cli import main


class Result(NamedTuple):
    exit: int
    output: str
    values: dict
    comments: str
    """Those of the file, as one line."""


def init(bag, *flags, output=None):
    output, printed = output or bag.with_suffix(".yaml"), io.StringIO()
    with contextlib.redirect_stdout(printed), contextlib.redirect_stderr(printed):
        code = main(list(map(str, ["init", bag, "--output", output, *flags])))
    text = output.read_text(encoding="utf-8") if output.exists() else ""
    values = yaml.safe_load(text)["/**"]["ros__parameters"] if "ros__parameters" in text else {}
    return Result(code, printed.getvalue(), values, " ".join(re.findall(r"^ *# (.*)", text, re.M)))


def lateness(result):
    return result.values["control_delay"] + result.values.get("response_time", 0)


def printed_limit(result):
    """The gain to stay under. NaN if there is none."""
    found = re.search(r"Keep the gain under (\d+(?:\.\d+)?)", result.output)
    return float(found[1]) if found else np.nan


def margin_error(result, flight):
    """Of the margin that is printed, as a share of the true one. NaN if there is none."""
    found = re.search(r"Gain margin: ([\d.]*\d)", result.output)
    return float(found[1]) / flight.traits.margin - 1 if found else np.nan


def overclaims(result, flight):
    """The written values that are further from the truth than their comments allow."""
    traits, wrong = flight.traits, {}
    if found := re.search(r"a robot takes (\S+) \+/- (\S+) s", result.comments):
        # Without a law, the file says that the age of the poses is not included.
        truth = traits.delay + np.log(2) * traits.lag + traits.age * ("gain" in result.values)
        if abs(float(found[1]) - truth) > float(found[2]) + 0.005:
            wrong["delay"] = float(found[1]), float(found[2]), truth
    if found := re.search(r"least squares: \S+ \+/- ([\d.e-]*\d)", result.comments):
        gain, law = result.values["gain"], result.values["control_law"]
        if abs(gain - flight.gain) > float(found[1]) or law not in (traits.law, "unknown"):
            wrong["gain"] = law, gain, float(found[1]), flight.gain
    return wrong


def blind_recordings(seed):
    """One of three kinds that cannot tell all: its name, the flight, and the links to give."""
    name = ("a still fleet", "only gusts", "a wrong graph")[seed // 3 % 3]
    changes = {"a still fleet": {"gust": 0, "scatter": 0}, "only gusts": {"scatter": 0}}
    flight = Flight(random_traits(seed)._replace(**changes.get(name, {})), seed)
    links = flight.link_names
    if name == "a wrong graph":
        absent = [
            f"{a}:{b}"
            for a in flight.names
            for b in flight.names
            if a < b and {f"{a}:{b}", f"{b}:{a}"}.isdisjoint(links)
        ]
        links = [*links[1:], *absent[:1]] if seed % 2 else links[:-1]
    return name, flight, links
