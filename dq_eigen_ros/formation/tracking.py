"""The findings on agents that are not where their targets are, or do not face as those do."""

from collections.abc import Callable, Iterator, Mapping

from .attitude import attitude_errors
from .faults.examination import Examination
from .findings import finding
from .intent import Comparison, Intent, compare
from .report import Finding, Report
from .settings import Settings
from .shape import shape_errors
from .wording import listing, metres

Errors = Mapping[str, float]


def judge_tracking(
    report: Report, settings: Settings, examination: Examination, intent: Intent
) -> Iterator[Finding]:
    def offenders(
        errors: Errors, limit: float, errors_of: Callable[[Comparison | None], Errors]
    ) -> list[str]:
        """The agents that are over the limit, the worst first.

        A fleet that matches its targets of a moment ago has none. New targets do not reach all
        robots at once, and no robot follows at once.
        """
        off = [name for name, error in errors.items() if not error <= limit]
        for targets in intent.recent() if off else ():
            earlier = errors_of(compare(examination, targets, intent.unoriented))
            if earlier.keys() == errors.keys() and max(earlier.values()) <= limit:
                return []
        return sorted(off, key=lambda name: -round(errors[name], 6))

    errors, limit = report.shape_errors, settings.max_shape_error
    if off := offenders(errors, limit, shape_errors):
        distances = listing([f"{name} by {metres(errors[name])}" for name in off])
        yield finding("out_of_position", f"Out of position (limit {limit:g} m): {distances}.", off)
    errors, limit = report.attitude_errors, settings.max_attitude_error
    if limit and (off := offenders(errors, limit, attitude_errors)):
        angles = listing([f"{name} by {errors[name]:.2f} rad" for name in off])
        text = f"Turned from the wanted attitude (limit {limit:g} rad): {angles}."
        yield finding("misaligned", text, off)
