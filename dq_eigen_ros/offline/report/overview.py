"""The HTML of the first screen: was it fine, what went wrong when, and how far the gain can go."""

from collections.abc import Iterator, Sequence

from ...display.episodes import Episode
from ...formation import Status
from ...formation.findings import CODES
from ...formation.wording import counted, listing
from .findings import counts, span, worst_first
from .gain import gain_lines
from .markup import bullets, escaped
from .outcome import Outcome
from .record import RunRecord

MEANINGS = {
    Status.STABLE: "Every check that was made has passed.",
    Status.DEGRADED: "The formation held together, but something needs a look.",
    Status.UNSTABLE: "At its worst, the formation was not settling under its controller.",
    Status.DISCONNECTED: "At its worst, some agents were cut off from the others.",
    Status.NO_DATA: "For some of the run, there was nothing to judge.",
}
HEADLINES = 4  # episodes on the first screen


def verdict(record: RunRecord, outcome: Outcome) -> str:
    """The worst status, how long each lasted, and what casts doubt on them."""
    status, reports = outcome.verdict, dict(record.timeline.layers())
    meaning = MEANINGS[status]
    if outcome.damage:
        meaning += " The bag is damaged, so this holds only as far as it was read."
    if outcome.unmatched.of_others:
        meaning += " A robot may be missing from it."
    if min(reports) < status:
        meaning += f" Agents missing in the first {record.settings.timeout:g} s are excused."
    shares = "".join(
        f'<li class="{each.name}"><b>{outcome.seconds.get(each, 0):.1f} s</b> {each.name}</li>'
        for each in sorted(reports)
    )
    code = "" if outcome.exit_code is None else f"Exit code {outcome.exit_code}."
    warnings = remark("damage", "Damage", outcome.damage)
    warnings += remark("unmatched", "Not read", outcome.unmatched.warning())
    answer, *grounds = gain_lines(record, outcome.gain)
    return (
        f'<div class="headline {status.name}"><div><h2 id="status">{status.name}</h2>'
        f'<p>{meaning} <span class="quiet">{code}</span></p></div>'
        f'<ul id="shares">{shares}</ul></div><div class="remarks">{warnings}'
        f'<div id="trouble"><h3>What went wrong</h3>{_trouble(record, outcome)}</div>'
        f'<div id="gain"><h3>How far the gain can go</h3><p class="answer">{escaped(answer)}</p>'
        f"{bullets(grounds)}</div>"
        f"{remark('assumptions', 'What was not checked', [*_unchecked(record, outcome)])}</div>"
    )


def remark(name: str, heading: str, lines: Sequence[str]) -> str:
    return f'<div id="{name}"><h3>{heading}</h3>{bullets(lines)}</div>' if lines else ""


def _trouble(record: RunRecord, outcome: Outcome) -> str:
    episodes = [
        each
        for each in worst_first(record, outcome)
        if counts(each, record, outcome) and not CODES[each.code].explains
    ]
    if not episodes:
        return '<p class="answer">No check found anything.</p>'
    shown = sorted(episodes[:HEADLINES], key=lambda each: each.start)
    rest = len(episodes) - len(shown)
    more = (
        f'<p class="quiet">And {counted(rest, "more episode")}, listed below.</p>' if rest else ""
    )
    return f'<ul class="plain">{"".join(_headline(each, record) for each in shown)}</ul>{more}'


def _headline(episode: Episode, record: RunRecord) -> str:
    names = record.drawing.labels.of(episode.peak.agents)
    facts = ", ".join(filter(None, [episode.peak.extent.value, listing(names, 4)]))
    code = f'<b class="{episode.peak.status.name}">{episode.code}</b>'
    return f"<li>{span(episode)} {code} {escaped(facts)}</li>"


def _unchecked(record: RunRecord, outcome: Outcome) -> Iterator[str]:
    if not record.settings.min_separation and outcome.closest:
        yield f"Closeness was not checked, since min_separation is not set. {outcome.closest}"
    # The gain's own box says what is assumed of the controller.
    is_said = ("No controller is declared", "No delay or period", "The control law is unknown")
    yield from (text for text in record.assumptions if not text.startswith(is_said))


def notes(outcome: Outcome) -> str:
    """How the bag was put together, and what of it was dropped or passed over."""
    times = listing([f"{time:.2f} s" for time in outcome.resets])
    reset = f"The recorded clock goes back after {times}. A thin line in the status marks that."
    return remark("notes", "Notes on the bag", [reset, *outcome.notes] if times else outcome.notes)
