"""The general loop against python-control, which builds each closed loop and finds its poles."""

import math
from dataclasses import replace

import fleets
import numpy as np
import pytest

pytest.importorskip("control")

import control

from dq_eigen_ros.formation import Measurement, Settings, Status, analyze
from dq_eigen_ros.formation.control.boundary import stable_factors
from dq_eigen_ros.formation.control.loop import declared_loops

PAIR = [Measurement("a", "b", (1, 0, 0))]  # Its one mode is 2.
GRAPHS = {
    False: fleets.measure(fleets.circle_poses(4), [(0, 1), (1, 2), (2, 3)]),
    True: fleets.measure(fleets.circle_poses(4), fleets.ring(4)),  # complex modes if directed
}
PADE_ORDER = 8
SUBSTEPS = 4  # A delay is a whole number of these parts of a period.


def random_settings(rng, sampled):
    """Robots that lag, overshoot or resonate, told a velocity, an acceleration or a position."""
    frequency, damping = rng.uniform(2, 12), 10 ** rng.uniform(-1.7, 0)
    numerator, denominator = [1.0], [rng.uniform(0.05, 0.5), 1.0]
    kind = rng.integers(4)
    if kind:
        denominator = np.polymul(denominator, [frequency**-2, 2 * damping / frequency, 1])
    if kind == 2:
        numerator = [rng.uniform(-0.1, 0.5), 1.0]
    if kind == 3:  # A flexible load gives a notch beside the resonance, and so more crossovers.
        notch = frequency * rng.uniform(0.5, 1.5)
        numerator = [notch**-2, 2 * damping / notch, 1]
    command = rng.choice(["velocity", "velocity", "acceleration", "position"])
    if command == "acceleration":
        denominator = np.polymul(denominator, [1, 0])
    if command == "position":
        numerator = np.polymul(numerator, [1, 0])
    gain, period = 10 ** rng.uniform(-1.5, 0), rng.uniform(0.02, 0.2)
    terms = rng.random(3) < [0.4, 0.9 if command == "acceleration" else 0.4, 0.4]
    integral, velocity, slot = rng.uniform(0, [0.3 * gain, 1.5 * gain, 0.4]) * terms
    return Settings(
        gain=gain,
        integral_gain=integral,
        velocity_gain=velocity,
        slot_gain=slot * (command != "acceleration"),
        response_numerator=numerator,
        response_denominator=denominator,
        control_delay=period * rng.integers(0, 9) / SUBSTEPS,
        control_period=period * sampled,
        fractional_delay=True,
        directed=rng.random() < 0.5,
    )


def robot(settings):
    """A state space from the command to the position and the velocity."""
    response = control.tf(list(settings.response_numerator), list(settings.response_denominator))
    position = control.ss((response / control.tf("s")).minreal())
    a, b, c = position.A, position.B, position.C
    return control.ss(a, b, np.vstack([c, c @ a]), np.vstack([0, c @ b]))


def continuous_loop(settings):
    """The open loop's A and B, and the outputs: position, velocity and integral, each with D."""
    plant = robot(settings)
    if settings.control_delay:
        unit = control.ss(control.tf(*control.pade(1.0, PADE_ORDER)))
        rate = 1 / settings.control_delay
        plant = plant * control.ss(unit.A * rate, unit.B * rate, unit.C, unit.D)
    n = plant.nstates
    a = np.block([[plant.A, np.zeros((n, 1))], [plant.C[:1], np.zeros((1, 1))]])
    c = np.block([[plant.C, np.zeros((2, 1))], [np.zeros((1, n)), np.ones((1, 1))]])
    return a, np.vstack([plant.B, 0]), c, np.vstack([plant.D, 0])


def sampled_loop(settings):
    """The same from one sample to the next, stepped in parts of a period."""
    period, plant = settings.control_period, robot(settings)
    part, n = control.c2d(plant, period / SUBSTEPS), plant.nstates
    late = round(settings.control_delay / period * SUBSTEPS)
    # The state is the robot's, the past commands, newest first, and the sum of past positions.
    past = late // SUBSTEPS + 1
    rows = np.eye(n + past + 2)
    state, commands, total = rows[:n], np.vstack([rows[-1], rows[n : n + past]]), rows[-2]

    def acting(substep):
        return commands[-((substep - late) // SUBSTEPS)][None]

    position, velocity = plant.C @ state + plant.D @ acting(-1)
    for substep in range(SUBSTEPS):
        state = part.A @ state + part.B @ acting(substep)
    step = np.vstack([state, commands[:past], total + period * position])
    outputs = np.vstack([position, velocity, total + period / 2 * position])
    return step[:, :-1], step[:, -1:], outputs[:, :-1], np.zeros((3, 1))


def growth_rates(settings, modes, factors):
    """For each factor on the gains, the fastest growth of any mode, in 1/s."""
    a, b, c, d = (sampled_loop if settings.control_period else continuous_loop)(settings)
    gains = np.array([settings.gain, settings.velocity_gain, settings.integral_gain])

    def rate(mode):
        feedback = mode * gains + [settings.slot_gain, 0, 0]
        closed = a - b * (feedback @ c) / (1 + feedback @ d)
        poles = np.linalg.eigvals(closed if feedback[2] else closed[:-1, :-1])
        if settings.control_period:
            return math.log(np.abs(poles).max()) / settings.control_period
        return poles.real.max()

    whole_fleet = [rate(0.0)] if settings.slot_gain else []
    return np.array([max(*(rate(f * mode) for mode in modes), *whole_fleet) for f in factors])


def report_of(settings):
    return analyze(GRAPHS[settings.directed], settings)


@pytest.mark.parametrize("sampled", [False, True])
def test_the_stable_gains_are_those_of_the_closed_loops_poles(sampled):
    rng, several, with_complex_modes = np.random.default_rng(sampled), 0, 0
    for _ in range(120):
        settings = random_settings(rng, sampled)
        report = report_of(settings)
        stable = stable_factors(declared_loops(settings), report.modes)
        edges = np.array([edge for pair in stable for edge in pair if 1e-3 < edge < 100])
        factors = np.concatenate([[1], np.geomspace(0.01, 100, 15), 0.995 * edges, 1.005 * edges])
        expected = growth_rates(settings, report.modes, factors) < 0
        found = [any(low < factor < high for low, high in stable) for factor in factors]
        assert found == expected.tolist(), settings
        assert (report.status == Status.STABLE) == expected[0]
        if expected[0]:
            assert report.gain_margin == min(high for _, high in stable if high > 1)
        else:
            assert [each.code for each in report.findings] == ["unstable_loop"]
        several += len(edges) > 1
        with_complex_modes += bool(len(edges) and report.modes.imag.any())
    assert several >= 8 and with_complex_modes >= 20


def test_the_delay_margin_the_longest_period_and_the_convergence_rate():
    rng, checked = np.random.default_rng(2), 0
    for _ in range(100):
        settings = replace(random_settings(rng, False), control_delay=0.0)
        report = report_of(settings)
        (growth,) = growth_rates(settings, report.modes, [1])
        if growth > 0:
            assert (report.delay_margin, report.max_control_period) == (0, 0)
            assert report.convergence_rate == 0
            continue
        (of_shape,) = growth_rates(replace(settings, slot_gain=0), report.modes, [1])
        if not settings.slot_gain:
            assert report.convergence_rate == pytest.approx(-of_shape)
        assert report.convergence_rate >= -growth * (1 - 1e-6)
        limits = {"control_delay": report.delay_margin, "control_period": report.max_control_period}
        for name, limit in limits.items():
            if 0 < limit < 1:  # Beyond that, the Pade approximation fails at the resonances.
                rates = [
                    growth_rates(replace(settings, **{name: share * limit}), report.modes, [1])[0]
                    for share in (0.3, 0.7, 0.995, 1.005)
                ]
                assert [rate < 0 for rate in rates] == [True, True, True, False], (name, settings)
                checked += 1
    assert checked >= 40


def test_a_resonance_that_crosses_again_sets_the_margin():
    """The first crossover has 88 degrees to spare, and the peak decides."""
    numerator, denominator = [1.0], [0.01, 0.004, 1.0]
    settings = Settings(gain=0.1, response_denominator=denominator, control_delay=0.02)
    open_loop = 0.2 * control.tf(numerator, [*denominator, 0]) * control.tf(*control.pade(0.02, 5))
    margins = control.stability_margins(open_loop, returnall=True)[0]
    assert analyze(PAIR, settings).gain_margin == pytest.approx(margins.min(), rel=1e-6)


@pytest.mark.parametrize(
    ("named", "general"),
    [
        ({"response_time": 0.2}, [0.2, 1]),
        ({"control_order": 2}, [1, 0]),
        ({"control_order": 2, "damping": 3}, [1, 3]),
    ],
)
def test_the_named_robots_are_values_of_the_response(named, general):
    loop = {"velocity_gain": 0.8, "control_period": 0.05, "control_delay": 0.1}
    one, other = (
        analyze(PAIR, Settings(**loop, **robot))
        for robot in (named, {"response_denominator": general})
    )
    assert 1 < one.gain_margin == other.gain_margin < math.inf
    assert one.max_control_period == other.max_control_period


def test_the_slot_gain_stays_fixed_in_the_margin():
    """The loop is stable while `2 gain + slot_gain` is under `pi / (2 delay)`."""
    report = analyze(PAIR, Settings(gain=0.5, slot_gain=3, control_delay=0.25))
    assert report.gain_margin == pytest.approx(2 * math.pi - 3)
    assert report.convergence_rate == pytest.approx(4)
    assert report.model == "first-order undirected consensus with a slot term"


@pytest.mark.parametrize("slot_gain", [7.0, -0.1])
def test_a_slot_gain_that_is_unstable_by_itself_is_named(slot_gain):
    report = analyze(PAIR, Settings(slot_gain=slot_gain, control_delay=0.25))
    assert (report.status, report.gain_margin) == (Status.UNSTABLE, 0)
    assert f"slot_gain of {slot_gain:g} is unstable by itself" in report.reasons[0]


def test_setpoints_that_start_from_the_robots_own_position():
    """A position loop with a lag of 0.5 s then moves at twice the offset of its setpoint."""
    setpoints = {"response_numerator": [1, 0], "response_denominator": [0.5, 1], "slot_gain": -1}
    report = analyze(PAIR, Settings(**setpoints))
    assert (report.status, report.convergence_rate) == (Status.STABLE, pytest.approx(4))
    # Each period takes away 2 (1 - exp(-period / 0.5)) times the gain, which must be under 2.
    report = analyze(PAIR, Settings(**setpoints, control_period=0.1))
    assert report.gain_margin == pytest.approx(1 / -math.expm1(-0.2))


def test_a_derivative_on_a_robot_with_no_lag_is_limited_by_any_delay():
    for timing in ({"control_delay": 1e-3}, {"control_period": 1e-4}):
        report = analyze(PAIR, Settings(gain=0.1, velocity_gain=0.4, **timing))
        assert report.gain_margin == pytest.approx(1 / (2 * 0.4), rel=1e-3)
    report = analyze(PAIR, Settings(gain=0.1, velocity_gain=0.6, control_delay=1e-3))
    assert (report.status, report.delay_margin) == (Status.UNSTABLE, 0)
    assert "velocity_gain at 6 times it" in report.reasons[0]


def test_a_delay_that_is_rounded_up_never_gives_a_higher_margin():
    rng, calmed = np.random.default_rng(3), 0
    for _ in range(40):
        exact = random_settings(rng, True)
        periods = math.ceil(exact.control_delay / exact.control_period - 1e-9)
        whole = replace(exact, control_delay=periods * exact.control_period)
        margins = [report_of(each).gain_margin for each in (exact, whole)]
        cautious = report_of(replace(exact, fractional_delay=False)).gain_margin
        assert cautious <= min(margins) * (1 + 1e-9)
        calmed += margins[1] > 1.01 * margins[0]
    assert calmed


def test_an_unknown_law_has_no_margins_and_is_judged_otherwise():
    unknown = Settings(control_law="unknown", gain=100, control_delay=1, directed=True)
    report = analyze(GRAPHS[True], unknown)
    assert (report.status, report.model) == (Status.STABLE, "unknown control law")
    figures = "gain_margin", "delay_margin", "max_control_period", "convergence_rate"
    assert all(math.isnan(getattr(report, name)) for name in figures)
    assert "The control law is unknown, so no margin is judged." in report.assumptions
    report = analyze(GRAPHS[True], replace(unknown, agents=["missing"]))
    assert (report.status, report.findings[0].code) == (Status.DISCONNECTED, "split")


@pytest.mark.filterwarnings("error")
def test_extreme_settings_give_figures():
    rng = np.random.default_rng(4)

    def extreme(high):
        return float(rng.choice([0, 0, 5e-324, 1e-30, 1e-9, 1e-3, 1, 1e3, high]))

    for _ in range(60):
        poles = -(10 ** rng.uniform(-3, 3, rng.integers(4)))
        gains = {name: extreme(1e9) for name in ("integral_gain", "velocity_gain", "slot_gain")}
        times = {name: extreme(1e6) for name in ("control_delay", "control_period")}
        denominator = np.atleast_1d(np.poly(poles))
        settings = Settings(
            gain=max(extreme(1e9), 1e-9), response_denominator=denominator, **gains, **times
        )
        report = report_of(replace(settings, directed=rng.random() < 0.5))
        assert report.gain_margin >= 0 and report.delay_margin >= 0, settings
        assert report.max_control_period >= 0 and report.convergence_rate >= 0, settings
