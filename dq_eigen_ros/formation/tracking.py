"""The findings on agents that are not where their targets are, or do not face as those do."""

from collections.abc import Callable, Iterator, Mapping

from .attitude import attitude_errors
from .faults.examination import Examination
from .findings import finding
from .intent import Intent, Targets, compare
from .report import Finding, Report
from .settings import Settings
from .shape import least_shape_errors, shape_errors
from .wording import listing, metres

Errors = Mapping[str, float]


def judge_tracking(
    report: Report, settings: Settings, examination: Examination, intent: Intent
) -> Iterator[Finding]:
    def offenders(
        errors: Errors, limit: float, errors_of: Callable[[Targets], Errors]
    ) -> list[str]:
        """The agents that are over the limit, the worst first.

        A fleet that matches its targets of a moment ago has none. New targets do not reach all
        robots at once, and no robot follows at once.
        """
        off = [name for name, error in errors.items() if not error <= limit]
        for targets in intent.recent() if off else ():
            earlier = errors_of(targets)
            if earlier.keys() == errors.keys() and max(earlier.values()) <= limit:
                return []
        return sorted(off, key=lambda name: -round(errors[name], 6))

    def with_the_unplaced(errors: Errors, targets: Targets) -> Errors:
        least = least_shape_errors(examination, targets)
        return {**errors, **{name: max(errors.get(name, 0), e) for name, e in least.items()}}

    def in_position(targets: Targets) -> Errors:
        errors = shape_errors(compare(examination, targets, intent.unoriented))
        return with_the_unplaced(errors, targets)

    def in_attitude(targets: Targets) -> Errors:
        return attitude_errors(compare(examination, targets, intent.unoriented))

    errors, limit = with_the_unplaced(report.shape_errors, intent.targets), settings.max_shape_error
    if off := offenders(errors, limit, in_position):
        distances = listing([f"{name} by {metres(errors[name])}" for name in off])
        yield finding("out_of_position", f"Out of position (limit {limit:g} m): {distances}.", off)
    errors, limit = report.attitude_errors, settings.max_attitude_error
    if limit and (off := offenders(errors, limit, in_attitude)):
        angles = listing([f"{name} by {errors[name]:.2f} rad" for name in off])
        text = f"Turned from the wanted attitude (limit {limit:g} rad): {angles}."
        yield finding("misaligned", text, off)
