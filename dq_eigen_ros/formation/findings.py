"""Every code that a finding can have, and how a report's status follows from its findings.

docs/findings.md says what each code means. A released code keeps its name and its meaning.
"""

from collections.abc import Collection, Iterable
from dataclasses import replace
from difflib import get_close_matches
from typing import NamedTuple

from .report import Finding, Report, Status


class Code(NamedTuple):
    status: Status
    can_be_ignored: bool = False
    explains: tuple[str, ...] = ()
    """A hint is listed only beside a finding with one of these codes, and takes its status."""


IGNORED = "Ignored: "  # begins the assumption that names the findings which are ignored
_SPLITS = ("split", "leader_unlinked", "no_path_to_leader", "independent_groups")
_MISSING = ("no_measurements", "one_agent", *_SPLITS)

CODES = {
    code: kind
    for kind, codes in [
        (Code(Status.NO_DATA), "no_measurements one_agent starting stopped clock_stopped"),
        (Code(Status.NO_DATA), "analysis_overdue internal_error"),
        (Code(Status.DISCONNECTED), " ".join(_SPLITS)),
        (Code(Status.UNSTABLE), "unstable_loop"),
        # Data is missing, so nothing shows that the fleet is well.
        (Code(Status.DEGRADED), "over_capacity lost_messages unusable_data unreadable_topic"),
        (Code(Status.DEGRADED), "stamp_stopped stale_mount zero_measurement late_report"),
        (Code(Status.DEGRADED), "unsure_spectrum"),
        (Code(Status.DEGRADED, True), "suspect_link weak_connectivity coming_split flexible"),
        (Code(Status.DEGRADED, True), "out_of_position all_leaders undeclared_leader"),
        (Code(Status.DEGRADED, True), "shared_origin duplicate_name pose_frozen falling_behind"),
        (
            Code(Status.DEGRADED, True),
            "unused_stream missing_namespace guessed_frame unchecked_loop",
        ),
        (Code(Status.DEGRADED, True), "oscillation drifting_apart too_close"),
        (Code(Status.DEGRADED, True), "misaligned tipped_over pose_jumps"),
        (Code(Status.DEGRADED, True), "missing_target unusable_target"),
        (Code(Status.STABLE, True, ("suspect_link",)), "looks_like_noise unfilled_orientation"),
        (Code(Status.STABLE, True, ("suspect_link",)), "suspect_agent"),
        (Code(Status.STABLE, True, ("suspect_link", *_MISSING)), "no_mount"),
        (Code(Status.STABLE, False, _MISSING), "silent sees_nobody no_pose seen_briefly"),
        (Code(Status.STABLE, False, _MISSING), "slow_topic unused_topic"),
        (Code(Status.STABLE, False, ("unused_stream", *_MISSING)), "unknown_frame dropped"),
        (Code(Status.STABLE, False, _MISSING), "no_link_rule separate_frames out_of_range"),
        (Code(Status.STABLE, False, _MISSING), "topic_advice"),
    ]
    for code in codes.split()
}


def finding(
    code: str, text: str, agents: Iterable[str] = (), status: Status = Status.STABLE
) -> Finding:
    """`status` may make it worse than its code's own."""
    return Finding(code, min(CODES[code].status, status), tuple(sorted(set(agents))), text)


def is_hint(found: Finding) -> bool:
    return bool(CODES[found.code].explains)


def internal_error(task: str, error: Exception) -> Finding:
    return finding("internal_error", f"{task} failed: {type(error).__name__}: {error}")


def check_ignorable(code: str) -> None:
    allowed = sorted(name for name, kind in CODES.items() if kind.can_be_ignored)
    if code not in allowed:
        fault = "is no finding's code"
        if code in CODES:
            fault = "is about missing data, a split or the loop's margin, and cannot be ignored"
        guess = [] if code in CODES else get_close_matches(code, allowed, 1)
        raise ValueError(f"{code!r:.80} {fault}; expected {' or '.join(guess or allowed)}")


def with_findings(report: Report, findings: Iterable[Finding], ignore: Collection[str]) -> Report:
    """The report with these findings added, and the status and the reasons that follow."""
    given, listed = [*report.findings, *findings], []
    in_force = {each.code: each.status for each in given if each.code not in ignore}
    for each in given:
        if not (explains := CODES[each.code].explains):
            listed.append(each)
        elif statuses := [in_force[code] for code in explains if code in in_force]:
            listed.append(replace(each, status=min(statuses)))
    listed.sort(key=lambda each: each.status)
    heeded = [each for each in listed if each.code not in ignore]
    status = heeded[0].status if heeded else Status.STABLE
    assumptions = [text for text in report.assumptions if not text.startswith(IGNORED)]
    if len(heeded) < len(listed) and status != Status.NO_DATA:
        ignored = sorted({each.code for each in listed}.intersection(ignore))
        assumptions.append(f"{IGNORED}{', '.join(ignored)}.")
    return replace(
        report,
        status=status,
        assumptions=tuple(assumptions),
        reasons=tuple(each.text for each in heeded),
        findings=tuple(listed),
    )
