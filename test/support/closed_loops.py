"""Fleets under feedback with a delay, simulated with no use of the code under test.

Positions in the plane are complex numbers. Every scenario follows from its seed alone.
"""

from typing import NamedTuple

import numpy as np
from flights import EPOCH, POSE, TF_MESSAGE, Sent, Transform, steps
from scipy.signal import find_peaks
from scipy.spatial import Delaunay

DT = 0.005  # s
LAWS = ("first order", "second order", "distances", "bearings", "integrator", "unicycles")
EVENTS = ("gusts", "changes of shape", "turns", "take-off")
MOTION_CODES = {"oscillation", "drifting_apart"}


class Run(NamedTuple):
    links: np.ndarray
    """(2, k)."""
    place: np.ndarray
    """(steps, robots, 3)."""
    heading: np.ndarray

    @property
    def offsets(self):
        return self.place[:, self.links[1]] - self.place[:, self.links[0]]


def formation(count, rng, spacing=2.0):
    """Slots on a jittered triangular lattice, and the links of their triangulation."""
    row, column = np.divmod(np.arange(count), int(np.ceil(np.sqrt(count))))
    slots = spacing * (
        column + 0.5 * (row % 2) + 0.87j * row + [1, 1j] @ rng.normal(0, 0.07, (2, count))
    )
    corners = Delaunay(np.column_stack([slots.real, slots.imag])).simplices
    sides = np.unique(np.sort(corners[:, [0, 1, 1, 2, 2, 0]].reshape(-1, 2)), axis=0).T
    return slots - slots.mean(), sides[:, abs(slots[sides[1]] - slots[sides[0]]) < 1.9 * spacing]


def scripted(links, path, seconds):
    """A run in which `path(t)` gives the robots' (robots, 3) positions."""
    place = np.array([path(t) for t in np.arange(0, seconds, DT)], dtype=float)
    return Run(np.array(links).T, place, np.zeros(place.shape[:2]))


def simulate(law, count, share, delay, seconds, rng, event=None, top_speed=2.0, spacing=2.0):
    """`share` is of the gain at which the loop, with this delay, is on the edge of stability."""
    slots, links = formation(count, rng, spacing)
    incidence = (np.eye(count)[links[1]] - np.eye(count)[links[0]]).astype(complex)
    direction = incidence @ slots / abs(incidence @ slots)
    stiff = {"distances": direction, "bearings": 1j * direction}.get(law)
    rows = incidence.real
    if stiff is not None:
        rows = np.hstack([rows * stiff.real[:, None], rows * stiff.imag[:, None]])
    gain = np.pi / (2 * (delay + 0.01) * np.linalg.norm(rows, 2) ** 2)

    def command(t, z, velocity, total):
        wanted, cruise = slots, 0.3
        if event == "changes of shape":
            wanted = slots.real * (1, 1.4, 0.8)[int(t / 6) % 3] + 1j * slots.imag
        elif event == "turns":
            wanted = slots * np.exp(0.25j * t)
            cruise = np.exp(0.25j * t) + 0.25j * wanted
        offset, goal = incidence @ z, incidence @ wanted
        error, k = offset - goal, share * gain
        if law == "distances":
            error = offset * (1 - abs(goal) / abs(offset))
        elif law == "bearings":
            error = offset - goal * (offset / goal).real
        elif law == "second order":
            error, k = 0.15 / delay * error + incidence @ velocity, 0.9 * k
            return -k * (incidence.T @ error), total
        elif law == "integrator":
            total = total + 0.02 * error
            error, k = error + 0.3 / delay * total, 0.78 * k
        return cruise - k * (incidence.T @ error), total

    steps, lag = round(seconds / DT), round(delay / DT)
    z = slots * (0.3 if event == "take-off" else 1) + [1, 1j] @ rng.normal(0, 0.005, (2, count))
    velocity, wind, total = np.zeros(count, complex), np.zeros(count, complex), 0
    heading = np.zeros(count) if law == "unicycles" else rng.uniform(-3, 3, count)
    kicks = np.array([1, 1j]) @ rng.normal(0, np.sqrt(4 * DT), (steps, 2, count))
    commands, place = np.zeros((steps + lag, count), complex), np.ones((steps, count, 3))
    headings = np.empty((steps, count))
    for k in range(steps):
        if k % 4 == 0:  # at 50 Hz
            u, total = command(k * DT, z, velocity, total)
            u /= np.maximum(abs(u) / (top_speed * (4 if law == "second order" else 1)), 1)
        commands[k + lag] = u
        velocity = velocity + DT * commands[k] if law == "second order" else commands[k]
        wind += (0.25 if event == "gusts" else 0.005) * kicks[k] - 2 * DT * wind
        z = z + DT * (velocity + wind)
        body = z
        if law == "unicycles":  # which steer a point 0.2 m ahead of their axle
            heading = heading + DT * (velocity * np.exp(-1j * heading)).imag / 0.2
            body = z - 0.2 * np.exp(1j * heading)
        else:
            heading = heading + DT * 0.2
        place[k, :, 0], place[k, :, 1], headings[k] = body.real, body.imag, heading
    if event == "take-off" and law != "unicycles":  # one after the other
        place[..., 2] = np.clip(
            0.5 * (DT * np.arange(steps)[:, None] - rng.uniform(0, 4, count)), 0, 2
        )
    return Run(links, place, headings)


def messages(run, rng, rate=20, noise=0.003, relative=False, latency=0.03, slowed=1):
    """Each robot samples at its own phase. With `slowed`, time runs that many times too slowly."""
    sent = []
    for k in range(run.place.shape[1]):
        steps = np.arange(rng.uniform(0, 1 / rate), len(run.place) * DT - DT, 1 / rate) / DT
        steps = steps.astype(int)
        arrivals = slowed * DT * steps + latency * (rng.random() + 0.2 * rng.random(len(steps)))
        here, yaw, columns = run.place[steps, k], run.heading[steps, k], []
        for other in run.links[1, run.links[0] == k].tolist() if relative else [k]:
            offset, turn = here, yaw
            if relative:
                offset, turn = run.place[steps, other] - here, run.heading[steps, other] - yaw
                flat = (offset[:, 0] + 1j * offset[:, 1]) * np.exp(-1j * yaw)
                offset = np.column_stack([flat.real, flat.imag, offset[:, 2]])
            offset = offset + rng.normal(0, noise, offset.shape)
            rotation = np.column_stack([0 * turn, 0 * turn, np.sin(turn / 2), np.cos(turn / 2)])
            frames = (name(k), name(other)) if relative else ("map", "")
            poses = zip(map(tuple, offset.tolist()), map(tuple, rotation.tolist()), strict=True)
            stamps = (EPOCH + DT * steps).tolist()
            columns.append(
                [Transform(*frames, p, 1.0, t) for p, t in zip(poses, stamps, strict=True)]
            )
        topic = (
            (f"/{name(k)}/relative_poses", TF_MESSAGE) if relative else (f"/{name(k)}/pose", POSE)
        )
        if columns:
            sent += [
                Sent(t, *topic, seen) for t, *seen in zip(arrivals.tolist(), *columns, strict=True)
            ]
    return sorted(sent, key=lambda message: message.arrival)


def name(k):
    return f"r{k:02d}"


def reports(run, sent, **settings):
    """Each with its time. Poses are linked as in the run, unless the settings say otherwise."""
    if sent[0].type_name == POSE:
        links = [f"{name(a)}:{name(b)}" for a, b in run.links.T] * (
            "sensing_radius" not in settings
        )
        settings = {"pose_topics": ["/{agent}/pose"], "links": links, **settings}
    found = [(time, report) for time, _, report in steps(sent, **settings)]
    errors = [each.text for _, r in found for each in r.findings if each.code == "internal_error"]
    assert not errors, errors[0]
    return found


def codes(report):
    return {each.code for each in report.findings}


def onset(run, swing):
    """When a link's length first swings there and back by this much. Infinite if none does."""
    first = np.inf
    for length in np.linalg.norm(run.offsets, axis=2).T:
        turns = np.sort(
            np.concatenate([find_peaks(s * length, prominence=0.02)[0] for s in (1, -1)])
        )
        large = np.abs(np.diff(length[turns])) > swing
        if (both := large[:-1] & large[1:]).any():
            first = min(first, DT * turns[both.argmax() + 1])
    return first


def period_at(run, time):
    """That of the links' main mode, from its last peaks before this time."""
    offsets = run.offsets[max(round((time - 12) / DT), 0) : round(time / DT)]
    speed = np.diff(offsets.reshape(len(offsets), -1), axis=0)
    mode = speed @ np.linalg.svd(speed[::4], full_matrices=False)[2][0]
    crossings = np.flatnonzero(np.diff(np.sign(np.convolve(mode, np.ones(20), "valid"))))
    return DT * (crossings[-1] - crossings[-5]) / 2


def scenario(seed, healthy):
    """The law, a run, and its messages. The laws take turns, and so do the events."""
    rng, law = np.random.default_rng([seed, healthy]), LAWS[seed % len(LAWS)]
    count, delay = round(3 * 10 ** rng.random()), rng.uniform(0.1, 0.5)
    if healthy:
        event = EVENTS[seed // len(LAWS) % len(EVENTS)]
        run = simulate(
            law, count, rng.uniform(0.2, 0.6), delay, 30, rng, event, rng.uniform(0.7, 2)
        )
    else:
        run = simulate(law, count, rng.uniform(1.1, 1.8), delay, 12 + 60 * delay, rng)
    sensors = {
        "rate": int(rng.choice([5, 10, 20, 50, 100])),
        "noise": rng.uniform(0.001, 0.02),
        "relative": bool(rng.integers(2)),
    }
    return (
        {"law": law, "count": count, "delay": delay, **sensors},
        run,
        messages(run, rng, **sensors),
    )


def detection(seed):
    """For an unstable scenario: its traits, the cycles until it is reported, the period's error.

    None if it never swings by twice the default `max_oscillation`.
    """
    traits, run, sent = scenario(seed, healthy=False)
    if (start := onset(run, 0.2)) == np.inf:
        return None
    period = period_at(run, min(start + 12 * traits["delay"], DT * len(run.place)))
    if start + 5 * period > DT * len(run.place):
        return None
    seen = reports(run, [m for m in sent if m.arrival < start + 8 * period])
    time, report = next(((t, r) for t, r in seen if "oscillation" in codes(r)), (np.inf, None))
    # A unicycle's heading swings with its position, and may be the first to show.
    found = report and (report.oscillation_period or report.heading_oscillation_period)
    error = found / period_at(run, time) - 1 if report else np.inf
    return traits, (time - start) / period, error


def false_alarms(seed):
    """For a healthy scenario: its traits, and for each report whether it has a motion finding."""
    traits, run, sent = scenario(seed, healthy=True)
    return traits, [bool(codes(report) & MOTION_CODES) for _, report in reports(run, sent)]
