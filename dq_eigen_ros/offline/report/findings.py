"""The HTML of the findings: for each code, when it held, its episodes, and what to do."""

import re
from collections.abc import Iterator, Sequence

from ...display.advice import what_to_do_about_a_bag
from ...display.episodes import Episode
from ...formation import Status
from ...formation.findings import CODES
from ...formation.wording import counted, listing
from .markup import escaped
from .outcome import Outcome
from .record import RunRecord
from .strips import strip

SHOWN_EPISODES = 4  # of one code, before the reader asks for all
# Hints that say that a setting is wrong, which is likelier than that a robot has failed.
_LIKELIEST = ("no_link_rule", "separate_frames", "out_of_range", "slow_topic", "no_pose")


def is_excused(episode: Episode, outcome: Outcome) -> bool:
    """Whether it is over before the verdict begins to count, as a late start is."""
    return episode.end <= outcome.judged_from + 1e-6


def worst_first(record: RunRecord, outcome: Outcome) -> list[Episode]:
    """All episodes. Those that count towards the verdict come first, and hints after findings."""
    ranked = [
        (rank, episode)
        for episodes in record.episodes.by_code.values()
        for rank, episode in enumerate(_by_badness(episodes, outcome))
    ]

    def order(item: tuple[int, Episode]) -> tuple[object, ...]:
        rank, episode = item
        is_hint = bool(CODES[episode.code].explains)
        return not counts(episode, record, outcome), episode.peak.status, is_hint, rank

    return [episode for _, episode in sorted(ranked, key=order)]


def counts(episode: Episode, record: RunRecord, outcome: Outcome) -> bool:
    return not (episode.code in record.settings.ignore or is_excused(episode, outcome))


def _by_badness(episodes: Sequence[Episode], outcome: Outcome) -> list[Episode]:
    """Of equally bad ones, the longest comes first."""
    return sorted(
        episodes,
        key=lambda e: (not is_excused(e, outcome), e.peak.badness, round(e.end - e.start, 6)),
        reverse=True,
    )


def findings(record: RunRecord, outcome: Outcome) -> str:
    """A row for each code."""
    worst: dict[str, Episode] = {}
    for episode in worst_first(record, outcome):
        worst.setdefault(episode.code, episode)
    rows = "".join(_finding(episode, record, outcome) for episode in worst.values())
    return rows or '<p class="none">No report had a finding.</p>'


def _finding(worst: Episode, record: RunRecord, outcome: Outcome) -> str:
    code, episodes = worst.code, record.episodes.by_code[worst.code]
    colour = "ignored" if code in record.settings.ignore else worst.peak.status.name
    facts = ["hint" if CODES[code].explains else worst.peak.status.name]
    if code in record.settings.ignore:
        facts.append("ignored")
    facts.append(counted(len(episodes), "episode"))
    shown = [id(each) for each in _by_badness(episodes, outcome)[:SHOWN_EPISODES]]
    rows = "".join(_episode(each, id(each) in shown, outcome) for each in episodes)
    if len(episodes) > SHOWN_EPISODES:
        rows += f'<button class="unfold">Show all {len(episodes)} episodes</button>'
    return (
        f'<div class="row finding" id="finding-{code}"><div><h3 class="{colour}">{code}</h3>'
        f'<span class="quiet">{" · ".join(facts)}</span></div>'
        f"<div>{strip(record.timeline, [(colour, record.spans[code])])}"
        f'<div class="episodes">{rows}</div>'
        f'<p class="advice"><b>What to do</b> {_advice(worst, outcome)}</p></div></div>'
    )


def span(episode: Episode) -> str:
    """From when to when, as a button that takes the slider to its worst report."""
    times = f"{episode.start:.1f} s to {episode.end:.1f} s"
    return f'<button data-time="{episode.peak.time:.3f}">{times}</button>'


def _episode(episode: Episode, is_shown: bool, outcome: Outcome) -> str:
    peak = episode.peak
    value = f"<b>{escaped(peak.extent.value)}</b> " if peak.extent.value else ""
    words = " ".join(map(escaped, peak.texts))
    remarks = escaped(" ".join(_remarks(episode, outcome)))
    return (
        f'<div class="episode{"" if is_shown else " folded"}"><div>{span(episode)}</div>'
        f'<div>{value}<span class="quiet">at {peak.time:.1f} s</span></div>'
        f'<div>{words} <span class="quiet">{remarks}</span></div></div>'
    )


def _remarks(episode: Episode, outcome: Outcome) -> Iterator[str]:
    if is_excused(episode, outcome):
        yield "This is excused at the start."
    if episode.has_pauses:
        yield "It came and went during this time."
    said = " ".join(episode.peak.texts)
    if others := sorted(name for name in episode.agents if name not in said):
        yield f"It also concerned {listing(others)}."


def _advice(episode: Episode, outcome: Outcome) -> str:
    """For the likeliest cause first."""
    if episode.peak.status <= Status.DISCONNECTED and (
        topics := outcome.unmatched.of_agents(episode.agents)
    ):
        return escaped(f"Add a pattern for {listing(topics)}. It has poses, and was not read.")
    hints = sorted(
        episode.peak.hints,
        key=lambda each: (*_LIKELIEST, each.code).index(each.code),
    )
    causes = [each for each in hints if each.code != "topic_advice"] or hints
    cause = f"{escaped(causes[0].text)} " if causes else ""
    advice = what_to_do_about_a_bag(causes[0].code if causes else episode.code)
    return cause + re.sub("`(.+?)`", r"<code>\1</code>", escaped(advice)) + "."
