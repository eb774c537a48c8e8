"""Fleets under each control law, stepped in time. Nothing here knows of modes or margins."""

import numpy as np
import scipy.linalg

STEPS_PER_DELAY = 25


def _robot(c, step):
    """The exact step of one coordinate's position, velocity and held command."""
    if c.control_order == 1 and not c.response_time:
        return np.array([[1, 0, step], [0, 0, 1]])
    lag = c.response_time
    push = [0, -1 / lag, 1 / lag] if lag else [0, -c.damping, 1]
    return scipy.linalg.expm(step * np.array([[0, 1, 0], push, [0, 0, 0]]))[:2]


def _timing(c):
    """The step, and the delay in steps. A hold adds half a step to a continuous delay."""
    if c.control_period:
        return c.control_period, round(c.control_delay / c.control_period)
    return c.control_delay / (STEPS_PER_DELAY + 0.5), STEPS_PER_DELAY


def _heeded(weights, c):
    """Who listens to whom, and how much. Agent k is named r0k."""
    follows = [f"r{k:02d}" not in c.leaders for k in range(len(weights))]
    total = np.maximum(weights.sum(axis=1, keepdims=True), 1e-300) if c.normalize else 1
    return weights / total * np.array(follows)[:, None]


def consensus(weights, c, doublings, least=1e-11):
    """The spread of the positions at the start, and after 1, 2, 4, ... steps; and the step.

    The fleet is linear, so squaring the matrix of one step doubles the time.
    """
    n, (step, lag) = len(weights), _timing(c)
    heeded, eye = _heeded(weights, c), np.eye(n)
    pull = heeded - np.diag(heeded.sum(axis=1))
    command = np.hstack([c.gain * pull, c.velocity_gain * pull, np.zeros((n, lag * n))])
    # The state: positions, velocities, and the commands that are on their way.
    state = np.eye((2 + lag) * n)
    queue = np.vstack([command, state[2 * n :]])
    one = np.vstack(
        [np.kron(_robot(c, step), eye) @ np.vstack([state[: 2 * n], queue[-n:]]), queue[:-n]]
    )
    # Moving together is taken out, as it would swamp the rest.
    one = np.kron(np.eye(2 + lag), eye - eye[[0] * n]) @ one
    start = np.zeros(len(one))
    start[:n] = np.random.default_rng(0).normal(size=n) * heeded.any(axis=1)
    spreads = [np.ptp(start[:n])]
    while len(spreads) <= doublings and least < spreads[-1] < 1e9:
        spreads.append(np.abs(one @ start).max())
        one = one @ one
    return np.array(spreads), step


def distances(weights, c, shape, steps, nudge=1e-5):
    """The largest error of a link's length at each step, from near the shape; and the step."""
    (step, lag), heeded = _timing(c), _heeded(weights, c)
    robot, wanted = _robot(c, step), np.linalg.norm(shape - shape[:, None], axis=2)
    position = (
        shape
        + nudge * np.random.default_rng(0).normal(size=shape.shape) * heeded.any(axis=1)[:, None]
    )
    state, errors = np.stack([position, 0 * shape, 0 * shape]), []
    queue, apart = [0 * shape] * lag, np.eye(len(shape))
    while len(errors) < steps and (not errors or errors[-1] < 1e3 * nudge):
        offset, closing = state[:2, None] - state[:2, :, None]
        length = np.sqrt((offset * offset).sum(axis=2))
        rate = (offset * closing).sum(axis=2)
        if c.control_law == "distance":
            force = c.gain * (length - wanted) + c.velocity_gain * rate / (length + apart)
            force /= length + apart
        else:
            force = c.gain * (length**2 - wanted**2) + c.velocity_gain * 2 * rate
        queue.append(((heeded * force)[..., None] * offset).sum(axis=1))
        state[2] = queue.pop(0)
        state[:2] = (robot @ state.reshape(3, -1)).reshape(2, *shape.shape)
        errors.append(np.abs(length - wanted)[heeded > 0].max())
    return np.array(errors), step
