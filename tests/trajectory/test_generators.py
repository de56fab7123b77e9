"""Khatib's chapter 5, against its own equations and against SciPy."""

import math

import numpy as np
import pytest
from scipy.interpolate import BPoly, CubicSpline, PPoly

from armd.core.errors import InputError, Refused
from armd.trajectory import Plan, cubic, parabolic_blends, quintic, sample, via_points
from armd.trajectory.checks.extrema import find_extrema
from armd.trajectory.pieces import added, part

TIMES, VIAS = [0, 2, 3, 6], [10, 35, 25, 10]


def test_a_cubic_has_the_coefficients_of_equations_5_20_to_5_23():
    u0, uf, v0, vf, tf = 0.3, 1.7, -0.4, 0.9, 2.5
    a2 = 3 / tf**2 * (uf - u0) - 2 / tf * v0 - vf / tf
    a3 = -2 / tf**3 * (uf - u0) + (vf + v0) / tf**2
    plan = cubic(u0, uf, tf, v0, vf)
    assert plan.coefficients[0, 0] == pytest.approx([u0, v0, a2, a3, 0, 0])
    assert sample(plan, [tf, tf + 1]).dq[:, 0] == pytest.approx([vf, 0])


def test_quintics_agree_with_scipy():
    q, dq, ddq = np.random.default_rng(0).normal(size=(3, 4, 2))
    t = np.linspace(0, 6, 50)
    judge = BPoly.from_derivatives(TIMES, np.stack([q, dq, ddq], axis=1))
    for order, column in enumerate(sample(via_points(TIMES, q, dq, ddq), t)):
        assert column == pytest.approx(judge(t, order))
    one = quintic(q[0], q[1], 2, dq[0], dq[1], ddq[0], ddq[1])
    assert sample(one, t[t < 2]).q == pytest.approx(judge(t[t < 2]))


def test_continuous_velocities_give_the_clamped_spline():
    t, judge = np.linspace(0, 6, 50), CubicSpline(TIMES, VIAS, bc_type="clamped")
    for order, column in enumerate(sample(via_points(np.add(TIMES, 7), VIAS), t)):
        assert column[:, 0] == pytest.approx(judge(t, order), abs=1e-9)


def test_heuristic_velocities_are_zero_at_a_turn_and_else_the_mean_slope():
    assert sample(via_points(TIMES, VIAS, "heuristic"), TIMES).dq[:, 0] == pytest.approx([0, 0, -7.5, 0])


@pytest.mark.parametrize("acceleration", [400, 40, 27, 80 / 3 + 1e-9])
def test_one_blended_segment_follows_equation_5_28(acceleration):
    rise, t = 60, 3
    blend = t / 2 - math.sqrt(acceleration**2 * t**2 - 4 * acceleration * rise) / (2 * acceleration)
    times, exact = np.linspace(0, blend, 9), acceleration > 30
    plan = parabolic_blends([0, t], [15, 75], acceleration)
    assert sample(plan, times).q[:, 0] == pytest.approx(
        15 + acceleration * times**2 / 2, 1e-9 if exact else 1e-4
    )
    assert sample(plan, [t / 2, t]).q[:, 0] == pytest.approx([45, 75])


def test_blends_with_via_points_follow_equations_5_30_to_5_41():
    t1, t4 = 2 - math.sqrt(4 - 2 * 25 / 50), 3 - math.sqrt(9 - 2 * 15 / 50)
    v12, v23, v34 = 25 / (2 - t1 / 2), -10, -15 / (3 - t4 / 2)
    t2, t3 = (v12 - v23) / 50, (v34 - v23) / 50
    plan = parabolic_blends(TIMES, VIAS, 50)
    assert plan.knots == pytest.approx([0, t1, 2 - t2 / 2, 2 + t2 / 2, 3 - t3 / 2, 3 + t3 / 2, 6 - t4, 6])
    _, dq, ddq = sample(plan, (plan.knots[1:] + plan.knots[:-1]) / 2)
    assert dq[1::2, 0] == pytest.approx([v12, v23, v34])
    assert ddq[:, 0] == pytest.approx([50, 0, -50, 0, 50, 0, 50])
    assert sample(plan, [2]).q[0, 0] == pytest.approx(35 - 50 * t2**2 / 8)


@pytest.mark.parametrize("exact", [False, True])
def test_blends_are_continuous_and_pseudo_via_points_pass_exactly(exact):
    random = np.random.default_rng(1)
    for _ in range(30):
        times, q = np.cumsum(random.uniform(1, 2, 6)), random.uniform(-1, 1, (6, 3))
        plan = parabolic_blends(times, q, [20, 30, 40], exact=exact)
        found = find_extrema(plan)
        assert max(found.position_step.value.max(), found.velocity_step.value.max()) < 1e-7
        assert np.all(found.acceleration.value[:3] <= np.array([20, 30, 40]) * (1 + 1e-6))
        missed = np.abs(sample(plan, times - times[0]).q - q).max(axis=1)
        assert missed[[0, -1]].max() < 1e-12
        assert (missed.max() < 1e-12) == exact


@pytest.mark.parametrize("exact", [False, True])
def test_blends_that_would_overlap_are_refused(exact):
    with pytest.raises(Refused, match="segment 2 is too short"):
        parabolic_blends([0, 5, 5.1, 10], [0, 1, -1, 0], 10, exact=exact)
    with pytest.raises(Refused, match="segment 1 is too short"):
        parabolic_blends([0, 3], [15, 75], 26.6, exact=exact)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: cubic(0, 1, 0), "duration"),
        (lambda: cubic([0, 0], [1, 1, 1], 1), "q1 has the shape"),
        (lambda: quintic(0, math.nan, 1), "not finite"),
        (lambda: via_points([0, 1, 1], [0, 1, 2]), r"times\[2\]"),
        (lambda: via_points([0], [0]), "two points"),
        (lambda: via_points([0, 1], [[0], [1, 2]]), "rectangular"),
        (lambda: via_points([0, 1], [0, 1], "smooth"), "heuristic"),
        (lambda: parabolic_blends([0, 1], [0, 1], -1), "above 0"),
    ],
)
def test_bad_arguments_are_named(call, words):
    with pytest.raises(InputError, match=words):
        call()


def _random_plan(random, segments):
    knots = np.append(0, np.cumsum(random.uniform(0.01, 1.5, segments)))
    return Plan.from_segments(knots, random.normal(size=(segments, 2, 6)) * (random.random(6) < 0.8))


def test_the_survey_finds_the_extremes_that_the_derivatives_roots_give():
    random = np.random.default_rng(2)
    for _ in range(200):
        plan = _random_plan(random, 1)
        found, curve = find_extrema(plan), PPoly(plan.coefficients[0, 0, ::-1, None], plan.knots)
        for order, peak in enumerate([found.highest, found.velocity, found.acceleration]):
            roots = curve.derivative(order + 1).roots(extrapolate=False)
            values = curve(np.append(roots[np.isfinite(roots)], plan.knots), order)
            assert peak.value[0] == pytest.approx((np.abs(values) if order else values).max(), abs=1e-9)


def test_parts_and_sums_of_plans_keep_their_values():
    random = np.random.default_rng(3)
    a, b = _random_plan(random, 6), _random_plan(random, 3)
    t = random.uniform(0, a.duration - 0.7, 100)
    assert sample(added(a, b), t).ddq == pytest.approx(sample(a, t).ddq + sample(b, t).ddq)
    assert sample(part(a, 0.3, a.duration - 0.4), t).q == pytest.approx(sample(a, t + 0.3).q)
