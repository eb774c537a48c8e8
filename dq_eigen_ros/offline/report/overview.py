"""The HTML of the page's first screen: the verdict, the status strip and the findings."""

import math
import re
from collections.abc import Iterator, Sequence

from ...display.advice import WHAT_TO_DO
from ...display.timeline import Spans, Timeline
from ...formation import Status
from ...formation.findings import CODES
from ...formation.wording import counted, listing
from .markup import bullets, escaped
from .outcome import Outcome
from .record import FindingHistory, RunRecord

MEANINGS = {
    Status.STABLE: "Nothing was found against the formation.",
    Status.DEGRADED: "The formation held together, but something needs a look.",
    Status.UNSTABLE: "At its worst, the formation was not settling under its controller.",
    Status.DISCONNECTED: "At its worst, some agents were cut off from the others.",
    Status.NO_DATA: "For some of the run, there was nothing to judge.",
}


def verdict(record: RunRecord, outcome: Outcome) -> str:
    """The worst status, how long each lasted, and what casts doubt on them."""
    status, reports = outcome.verdict, dict(record.timeline.layers())
    meaning = MEANINGS[status]
    if outcome.damage:
        meaning += " The bag is damaged, so this holds only as far as it was read."
    if min(reports) < status:
        meaning += f" Agents missing in the first {record.settings.timeout:g} s are excused."
    shares = "".join(
        f'<li class="{each.name}"><b>{outcome.seconds.get(each, 0):.1f} s</b> {each.name}</li>'
        for each in sorted(reports)
    )
    remarks = _remark("damage", "Damage", outcome.damage)
    if Status.STABLE in reports:
        assumptions = list(record.assumptions) or ["The settings at the end of this page."]
        remarks += _remark("assumptions", "What STABLE rests on", assumptions)
    remarks += _remark("extremes", "Extremes", outcome.extremes)
    return (
        f'<div class="headline {status.name}"><div><h2 id="status">{status.name}</h2>'
        f'<p>{meaning} <span class="quiet">Exit code {outcome.exit_code}.</span></p></div>'
        f'<ul id="shares">{shares}</ul></div><div class="remarks">{remarks}</div>'
    )


def _remark(name: str, heading: str, lines: Sequence[str]) -> str:
    return f'<div id="{name}"><h3>{heading}</h3>{bullets(lines)}</div>' if lines else ""


def status_strip(timeline: Timeline, resets: Sequence[float]) -> str:
    marks = Spans()
    for time in resets:
        marks.add(time, time)
    layers = [(status.name, spans) for status, spans in timeline.layers()]
    return _strip(timeline, [*layers, ("reset", marks)])


def _strip(timeline: Timeline, layers: Sequence[tuple[str, Spans]]) -> str:
    """Spans by their CSS class. The outline keeps even the shortest one visible."""
    shapes = "".join(
        f'<path class="{name}" d="'
        + "".join(f"M{start:.3f} 0H{end:.3f}V1H{start:.3f}Z" for start, end in spans.kept)
        + '"/>'
        for name, spans in layers
        if spans.kept
    )
    box = f"{timeline.start:.3f} 0 {timeline.end - timeline.start:.3f} 1"
    return f'<svg class="strip" viewBox="{box}" preserveAspectRatio="none">{shapes}</svg>'


def time_axis(timeline: Timeline) -> str:
    """Up to six round times, to go under a strip."""
    start, length = timeline.start, timeline.end - timeline.start
    unit = 10.0 ** math.floor(math.log10(length / 6))
    step = next(unit * factor for factor in (1, 2, 5, 10) if length / (unit * factor) <= 6)
    end = start + 0.97 * length  # a later label would stick out
    times = (k * step for k in range(math.ceil(start / step), math.ceil(end / step)))
    ticks = "".join(
        f'<span style="left:{(time - start) / length:.2%}">{time:.10g} s</span>' for time in times
    )
    return f'<div class="axis">{ticks}</div>'


def findings(record: RunRecord, outcome: Outcome) -> str:
    """A row for each code: the worst first, hints after findings, and ignored ones last."""
    ignore = record.settings.ignore
    ranked = sorted(
        record.findings.items(),
        key=lambda item: (
            item[0] in ignore or item[1].status < outcome.verdict,
            item[1].status,
            bool(CODES[item[0]].explains),
        ),
    )
    rows = "".join(_finding(code, history, record, outcome) for code, history in ranked)
    return rows or '<p class="none">No report had a finding.</p>'


def _finding(code: str, history: FindingHistory, record: RunRecord, outcome: Outcome) -> str:
    ignored = code in record.settings.ignore
    excused = history.status < outcome.verdict and not ignored
    colour, count = "ignored" if ignored else history.status.name, history.spans.reports
    facts = ["hint" if CODES[code].explains else history.status.name]
    if ignored:
        facts.append("ignored")
    if excused:
        facts.append("excused at the start")
    facts.append(counted(count, "report"))
    advice = re.sub("`(.+?)`", r"<code>\1</code>", escaped(WHAT_TO_DO[code]))
    first, *rest = _examples(history)
    more = f"<details><summary>More cases</summary>{''.join(rest)}</details>" if rest else ""
    return (
        f'<div class="row finding" id="finding-{code}"><div><h3 class="{colour}">{code}</h3>'
        f'<span class="quiet">{" · ".join(facts)}</span></div>'
        f"<div>{_strip(record.timeline, [(colour, history.spans)])}"
        f'<div class="words"><div>{first}{more}</div>'
        f'<p class="advice"><b>What to do</b> {advice}.</p></div></div></div>'
    )


def _examples(history: FindingHistory) -> Iterator[str]:
    """The worst first, each with a button that takes the slider there."""
    for time, finding in sorted(history.examples, key=lambda example: example[1].status):
        button = f'<button data-time="{time:.3f}">{time:.2f} s</button>'
        yield f"<p>{button} {escaped(finding.text)}</p>"
    if history.more:
        yield '<p class="quiet">It also concerned other agents. The slider shows when.</p>'


def notes(outcome: Outcome) -> str:
    """How the bag was put together, and what of it was dropped or passed over."""
    times = listing([f"{time:.2f} s" for time in outcome.resets])
    reset = f"The recorded clock goes back after {times}. A black line in the status marks that."
    return _remark("notes", "Notes on the bag", [reset, *outcome.notes] if times else outcome.notes)
