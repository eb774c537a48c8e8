"""Which link is wrong, where links lack a rotation or a direction: leave out the worst, fit again.

What is tried is each pair of agents, with all of its measurements. The fit absorbs a part of a
pair's error, and the rest stays in its residuals. That share is large where many other links check
the pair, and 0 where none does. A pair is wrong if its error against the others is over its limit,
and if leaving it out would lower the cost by more than noise explains.

A stale link is one that is not known at the instant. It helps to give the shape, but it may be off
by any amount, and so it never speaks against another.
"""

from dataclasses import dataclass, field
from functools import cache, lru_cache, reduce
from itertools import islice
from typing import NamedTuple

import numpy as np

from ... import algebra
from ...algebra import Floats
from ...deferred import scipy
from ..faults.noise import FALSE_ALARMS, limits_of
from ..faults.search import Diagnosis, LazyTiming
from ..graph import Component, Flags, Ints
from ..settings import Settings
from .bodies import Frames, bodies_of, frames_of
from .determined import determined
from .fit import Fitted, Model, Shape
from .start import first_guesses

MAX_FITTED = 100  # agents in a component. The fit is dense, and takes a second at about this size.
MAX_ROUNDS = 12
MAX_TRIED = 3  # pairs in a round that are really left out, since the fit is not linear
WORTH_TRYING = 0.6  # of the best pair's expected gain
TIE = 4.0  # A pair whose gain is within this much of the best one's may as well be the wrong one.
# The share of its error that a pair must keep to be called verifiable. A fault of five times the
# limit then shows. With under the second share, nothing can be told at all.
VERIFIABLE_SHARE, LEAST_SHARE = 0.05, 1e-3
RANK_TOLERANCE = 1e-10  # of the normal matrix's largest eigenvalue
PLAUSIBLE = 3.0  # standard deviations by which a cost may exceed what noise alone would give
LEAST_RANGE_NOISE = 0.002  # m, which a flat shape may leave whatever is declared


class _Check(NamedTuple):
    """A row for each pair."""

    errors: Floats
    """(pairs, 2): its distance from what the others imply, in rad and m."""
    gain: Floats
    """How far the cost would fall without it."""
    freedom: Ints
    """The degrees of freedom of that."""
    share: Floats
    """The least that it keeps of an error that all of its measurements have."""
    redundancy: float
    """Of all pairs together: the cost that noise alone would give."""


def diagnose_partial(
    component: Component, settings: Settings, timing: LazyTiming
) -> tuple[Diagnosis, Floats]:
    """The diagnosis, and each edge's pose for the Laplacian."""
    frames, model = frames_of(component, settings, timing), Model(component, settings)
    if component.size > MAX_FITTED:
        return _unfitted(model, frames), frames.aligned
    fit, check = _best_fit(model, frames, None)
    tries = len(component.starts)
    if timing and _wrong(check, settings, tries).any():
        model, tries = model.with_timing(noise := timing()), round(tries * noise.looks)
        fit = model.fitted(fit.shape)
        check = _check(model, fit.shape)
    # Stale links may have led the fit into a wrong minimum, so a search leaves them out.
    looks_wrong = _wrong(check, settings, tries).any()
    if looks_wrong and not (kept := component.spanning(component.edges.checked)).all():
        found = diagnose_partial(component.only(kept), settings, timing)[0].spread(component, kept)
        model = reduce(Model.without, np.flatnonzero(found.suspect).tolist(), model)
        fit, check = _best_fit(model, frames, model.fitted(fit.shape))
    else:
        found, model, fit, check = _search(model, frames, fit, check, settings, tries)

    shape = fit.shape if model.offsets.size else _flat_if_it_fits(model, fit, check, settings)
    placed, oriented = determined(model, bodies_of(model, frames, ~found.suspect), ~found.suspect)
    signs, poses = np.ones(len(model.pair)), algebra.join(*shape)
    return found._replace(
        signs=signs, poses=poses, placed=placed, oriented=oriented
    ), frames.aligned


def _search(
    model: Model, frames: Frames, fit: Fitted, check: _Check, settings: Settings, tries: int
) -> tuple[Diagnosis, Model, Fitted, _Check]:
    """What is found of each pair, and the fit without the wrong ones."""
    component = model.component
    verifiable = (check.share >= VERIFIABLE_SHARE) & _is_redundant(model)
    verifiable &= np.logical_or.reduceat(component.edges.measured, component.starts)

    errors, suspect, ties = check.errors, np.zeros(len(verifiable), dtype=bool), []
    for _ in range(MAX_ROUNDS):
        if not (wrong := _wrong(check, settings, tries) & ~suspect).any():
            break
        model, fit, tied = _without_the_worst(model, frames, fit, check, wrong)
        before, check = errors, _check(model, fit.shape)
        suspect[tied] = True
        ties += [tied] if len(tied) > 1 else []
        errors = np.where((suspect & model.kept)[:, None], before, check.errors)
    exhausted = MAX_ROUNDS if (_wrong(check, settings, tries) & ~suspect).any() else 0
    verifiable |= suspect
    found = errors * verifiable[:, None], verifiable, suspect, ties, exhausted
    return Diagnosis(*found, np.ones(len(model.pair)), algebra.join(*fit.shape)), model, fit, check


def partial_misfits(
    component: Component, settings: Settings, max_guesses: int | None = None
) -> Floats:
    """The errors of the pairs that others check, as multiples of their limits.

    With few guesses of the shape they may be too large, where the fit ends in a wrong minimum.
    """
    if component.size > MAX_FITTED:
        return np.zeros(0)
    model, frames = Model(component, settings), frames_of(component, settings, None)
    _, check = _best_fit(model, frames, None, max_guesses)
    return (check.errors / limits_of(settings)).max(axis=1)[check.share >= VERIFIABLE_SHARE]


def squared_misfit(component: Component, settings: Settings) -> tuple[float, float]:
    """The sum of the squared residuals in m, and how many variances of a link make that up."""
    if component.size > MAX_FITTED:
        return 0.0, 0.0
    model = Model(component, settings)
    fit, check = _best_fit(model, frames_of(component, settings, None), None)
    residual, counted = model.residual(fit.shape), model.is_shift & model.counts[model.edge]
    # The ranges of one pair count as one, which is their mean. Their rows come first.
    rows = np.flatnonzero(counted[: len(model.ranges)])
    pairs = model.pair[model.ranges[rows]]
    copies = np.bincount(pairs)
    means = np.bincount(pairs, residual[rows])[copies > 0] / copies[copies > 0]
    counted[rows] = False
    squares = float(np.square(residual[counted]).sum() + means @ means)
    return squares, check.redundancy - (len(rows) - len(means))


def _unfitted(model: Model, frames: Frames) -> Diagnosis:
    """Its poses are a random shape, which still shows whether the links could be rigid."""
    size, nothing = model.component.size, np.zeros(len(model.kept), dtype=bool)
    position = np.random.default_rng(0).normal(0, np.median(model.distance), (size, 3))
    position[:, model.dimensions :] = 0
    poses, nobody = algebra.join(position, frames.poses[:, :4]), np.zeros(size, dtype=bool)
    errors, signs = np.zeros((len(nothing), 2)), np.ones(len(model.pair))
    return Diagnosis(errors, nothing, nothing, [], 0, signs, poses, nobody, nobody)


def _best_fit(
    model: Model, frames: Frames, best: Fitted | None, max_guesses: int | None = None
) -> tuple[Fitted, _Check]:
    """The first fit that noise can explain, or else the best. One that is given is tried first."""
    guesses = islice(first_guesses(model, frames), max_guesses)
    best = best or model.fitted(next(guesses))
    check = _check(model, best.shape)
    enough, first = check.redundancy + PLAUSIBLE * np.sqrt(2 * check.redundancy) + 0.01, best
    while best.cost > enough and (guess := next(guesses, None)):
        best = min(best, model.fitted(guess), key=lambda fit: fit.cost)
    return best, check if best is first else _check(model, best.shape)


def _wrong(check: _Check, settings: Settings, tries: int) -> Flags:
    is_over = (check.errors > limits_of(settings)).any(axis=1) & (check.freedom > 0)
    if is_over.any():
        is_over &= check.gain > scipy.special.chdtri(check.freedom.clip(1), FALSE_ALARMS / tries)
    return is_over


def _without_the_worst(
    model: Model, frames: Frames, fit: Fitted, check: _Check, wrong: Flags
) -> tuple[Model, Fitted, Ints]:
    """The model and the fit without the likeliest wrong pair, and all pairs that tie with it."""
    gain, order = check.gain.copy(), np.argsort(-check.gain * wrong)[:MAX_TRIED]
    tried = order[wrong[order] & (gain[order] >= WORTH_TRYING * gain[order[0]])].tolist()
    fits = {pair: model.without(pair).fitted(fit.shape) for pair in tried}
    worst = min(tried, key=lambda pair: fits[pair].cost)
    gain[tried] = [fit.cost - fits[pair].cost for pair in tried]
    is_tied = wrong & (gain >= gain[worst] - TIE)
    model = model.without(worst)
    return model, _best_fit(model, frames, fits[worst])[0], np.flatnonzero(is_tied)


def _check(model: Model, shape: Shape) -> _Check:
    """Hold each pair against the others, as if the fit were linear about this shape."""
    weight, residual = model.weight, model.residual(shape)
    rows, is_row = _rows_by_pair(model)
    is_row &= model.counts[model.edge[rows]]
    basis, misfit = _absorbed(model, shape.position), weight * residual
    if not model.component.edges.checked.all():  # Take back what the stale links have pulled.
        misfit -= basis @ (misfit @ basis)
    absorbed = basis[rows] * is_row[..., None]
    hat = absorbed @ absorbed.transpose(0, 2, 1)
    shares, axes = np.linalg.eigh(np.eye(rows.shape[1]) * is_row[:, None] - hat)
    is_checked = shares > LEAST_SHARE
    along = np.einsum("pij,pi->pj", axes, misfit[rows] * is_row)
    unspread = np.divide(along, shares, out=np.zeros_like(along), where=is_checked)

    error = np.where(model.kept[model.pair[model.edge]], 0, residual)
    error[rows[is_row]] = (np.einsum("pij,pj->pi", axes, unspread) / weight[rows])[is_row]
    squares = [
        np.bincount(model.edge, error**2 * each) for each in (~model.is_shift, model.is_shift)
    ]
    starts, checked = model.component.starts, model.component.edges.checked
    errors = np.sqrt(np.maximum.reduceat(np.column_stack(squares), starts))
    # The two directions of a pair may each be near what the others imply, and far from each other.
    lengths = np.where(checked, model.distance, np.nan)
    apart = np.fmax.reduceat(lengths, starts) - np.fmin.reduceat(lengths, starts)
    errors[:, 1] = np.fmax(errors[:, 1], apart)

    least = np.where(is_row.any(axis=1), 1 - np.linalg.eigvalsh(hat)[:, -1], 0)
    gain = (along * unspread).sum(axis=1)
    return _Check(errors, gain, is_checked.sum(axis=1), least, float(shares.clip(0).sum()))


def _rows_by_pair(model: Model) -> tuple[Ints, Flags]:
    """(pairs, most rows of a pair): the rows of each, and which of those entries are real."""
    pair = model.pair[model.edge]
    order, counts = np.argsort(pair, kind="stable"), np.bincount(pair)
    is_row = np.arange(counts.max()) < counts[:, None]
    rows = np.zeros(is_row.shape, np.intp)
    rows[is_row] = order
    return rows, is_row


def _absorbed(model: Model, position: Floats) -> Floats:
    """(rows, rank): an orthonormal basis of the weighted errors that moving the agents explains.

    Stale links have no part in it.
    """
    weight = model.weight * model.component.edges.checked[model.edge]
    jacobian = model.jacobian(position) * weight[:, None]
    values, vectors = np.linalg.eigh(jacobian.T @ jacobian)
    kept = values > RANK_TOLERANCE * values[-1]
    return jacobian @ (vectors[:, kept] / np.sqrt(values[kept]))


def _is_redundant(model: Model) -> Flags:
    """Whether the others check a pair in almost any shape.

    A flat or a straight shape seems to check more than that, since to first order it cannot leave
    its plane or its line. A fit may end in such a shape wherever the links leave it free.
    """
    parts = model.observer, model.target, model.component.edges.detail, model.counts
    return _redundant_pairs(
        _Graph(b"".join(each.tobytes() for each in parts), model.dimensions, model)
    )


@dataclass(frozen=True)
class _Graph:
    """A model that equals any other with the same links, whatever they measure at present."""

    links: bytes
    dimensions: int
    model: Model = field(compare=False)


@lru_cache(maxsize=4)
def _redundant_pairs(graph: _Graph) -> Flags:
    """The result must not be changed."""
    model = graph.model
    rows, is_row = _rows_by_pair(model)
    position = _anywhere(model.component.size) * np.median(model.distance)
    position[:, model.dimensions :] = 0
    absorbed = _absorbed(model, position)[rows] * is_row[..., None]
    return np.linalg.eigvalsh(absorbed @ absorbed.transpose(0, 2, 1))[:, -1] < 1 - LEAST_SHARE


@cache
def _anywhere(count: int) -> Floats:
    return np.random.default_rng(0).normal(size=(count, 3))


def _flat_if_it_fits(model: Model, fit: Fitted, check: _Check, settings: Settings) -> Shape:
    """Ranges hardly see heights in a flat fleet: 2 cm of noise makes heights of 0.4 m.

    So the shape is taken to be flat if that costs no more than noise would.
    """
    position, heights = (
        fit.shape.position - fit.shape.position.mean(axis=0),
        model.component.size - 3,
    )
    if model.dimensions == 2 or heights < 1:
        return fit.shape
    position = position @ np.linalg.svd(position, full_matrices=False)[2].T * [1, 1, 0]
    flat = model.flattened().fitted(fit.shape._replace(position=position))
    least = max(settings.translation_noise, LEAST_RANGE_NOISE) * np.median(model.weight)
    variance = max(fit.cost / max(check.redundancy, 1), least**2)
    allowed = variance * (heights + PLAUSIBLE * np.sqrt(2 * heights))
    return flat.shape if flat.cost - fit.cost < allowed else fit.shape
