"""Two equations, each linear in the sines and cosines of two angles: the core of Pieper's solution."""

import math
from typing import Annotated

from ...core.jit.compile import inline, kernel
from ...core.records import Array, Record
from ...core.vec3 import add, scale, store, sub
from .subproblems import NOISE, STILL, Motion, Wave, crossing, margin, value

Waves = tuple[Wave, Wave]

SLACK = 1e-6  # the residual that an exact arm's equation may have and still be passed on for refinement
_FLAT = 1e-4  # below this `_roundness`, a side's ellipse is treated as a line


class Pairs(Record):
    """Up to four solutions, and how far they can be trusted."""

    count: int
    motion: Annotated[Array, 4, 2, 3]
    blur: float  # the uncertainty: how far the equations are from the true arm's; 0 if they are exact
    rough: bool  # some solution needs numerical refinement
    doubtful: bool  # some solution is so near a singularity that the uncertainty may have hidden another


@kernel
def solvable(pairs: Pairs, room: float) -> bool:
    """Whether an equation whose `margin` is `room` is worth solving. Near zero it loses precision."""
    uncertainty = SLACK + 3.0 * math.sqrt(pairs.blur)
    if not room > -uncertainty:
        return False
    if room < uncertainty:
        pairs.doubtful = True
    if room < SLACK:
        pairs.rough = True
    return True


@inline
def keep(pairs: Pairs, place: int, one: Motion, other: Motion) -> None:
    store(one, pairs.motion[pairs.count, place])
    store(other, pairs.motion[pairs.count, 1 - place])
    pairs.count += 1


@inline
def _determinant(waves: Waves) -> float:
    return waves[0][0] * waves[1][1] - waves[0][1] * waves[1][0]


@inline
def _roundness(waves: Waves) -> float:
    """Each side of the equations traces an ellipse. This approximates its width divided by its length."""
    (a, b, _), (c, d, _) = waves
    return (abs(_determinant(waves)) + 1e-40) / (a * a + b * b + c * c + d * d + 1e-40)


@inline
def _mixed(waves: Waves, x: float, y: float) -> Wave:
    return add(scale(x, waves[0]), scale(y, waves[1]))


@kernel
def solve_pair(left: Waves, right: Waves, pairs: Pairs) -> None:
    """Every (θ, φ) for which left(θ) = right(φ)."""
    if min(_roundness(left), _roundness(right)) < _FLAT:
        if _roundness(left) < _roundness(right):
            _by_elimination(left, right, 0, pairs)
        else:
            _by_elimination(right, left, 1, pairs)
    elif abs(_determinant(left)) > abs(_determinant(right)):
        _by_quartic(left, right, 0, pairs)
    else:
        _by_quartic(right, left, 1, pairs)


@kernel
def _by_elimination(flat: Waves, other: Waves, place: int, pairs: Pairs) -> None:
    """Solve for one angle and then the other, when one ellipse is a line.

    That happens where two axes intersect or are parallel. The component across the line depends on one angle
    only.
    """
    (a, b, _), (c, d, _) = flat
    x, y = (a, c) if a * a + c * c > b * b + d * d else (b, d)
    length = math.sqrt(x * x + y * y)
    x, y = x / length, y / length
    width = abs(_determinant(flat)) / length
    if width > 1e-14:
        pairs.blur = pairs.blur + 4.0 * width
        pairs.rough = True
    across = _mixed(other, -y, x)
    level = _mixed(flat, -y, x)[2]
    along = _mixed(flat, x, y)
    if solvable(pairs, margin(across, level)):
        for first_side in (1.0, -1.0):
            first = crossing(across, level, first_side, pairs.blur)
            reached = value(_mixed(other, x, y), first)
            if solvable(pairs, margin(along, reached)):
                for side in (1.0, -1.0):
                    keep(pairs, place, crossing(along, reached, side, pairs.blur), first)


@kernel
def _by_quartic(wide: Waves, other: Waves, place: int, pairs: Pairs) -> None:
    """Solve for one angle's cosine and sine. Their squares sum to 1: a quartic in the other's tan ½θ."""
    pairs.rough = pairs.doubtful = True
    (a, b, first), (c, d, second) = wide
    rest = (sub(other[0], (0.0, 0.0, first)), sub(other[1], (0.0, 0.0, second)))
    k = 1.0 / _determinant(wide)
    cosine, sine = _mixed(rest, k * d, -k * b), _mixed(rest, -k * c, k * a)

    # θ is measured from opposite the angle with the largest residual, so that no root of tan ½θ is near
    # infinity.
    worst = 0.0
    far = STILL
    for eighth in range(8):
        turn = (math.cos(eighth * math.pi / 4), math.sin(eighth * math.pi / 4), 0.0)
        residual = value(cosine, turn) ** 2 + value(sine, turn) ** 2 - 1.0
        if abs(residual) > abs(worst):
            worst = residual
            far = turn
    if abs(worst) < NOISE:
        keep(pairs, place, _unit(value(cosine, STILL), value(sine, STILL)), STILL)
        return
    (u2, u1, u0) = _in_half_angle(cosine, far)
    (v2, v1, v0) = _in_half_angle(sine, far)
    roots = _quartic_roots(
        2.0 * (u2 * u1 + v2 * v1) / worst,
        (u1 * u1 + v1 * v1 + 2.0 * (u2 * u0 + v2 * v0) - 2.0) / worst,
        2.0 * (u1 * u0 + v1 * v0) / worst,
        (u0 * u0 + v0 * v0 - 1.0) / worst,
    )
    for root in roots:
        t = root.real + root.imag  # a nearly real complex pair gives a starting point on either side
        if abs(root.imag) < 3.0 * math.sqrt(SLACK + pairs.blur) * (1.0 + root.real * root.real):
            x, y = t * t - 1.0, -2.0 * t
            turn = _unit(far[0] * x - far[1] * y, far[1] * x + far[0] * y)
            keep(pairs, place, _unit(value(cosine, turn), value(sine, turn)), turn)


@inline
def _unit(cosine: float, sine: float) -> Motion:
    length = math.sqrt(cosine * cosine + sine * sine)
    return cosine / length, sine / length, 0.0


@inline
def _in_half_angle(wave: Wave, far: Motion) -> tuple[float, float, float]:
    """The coefficients of (1 + t²) times the sinusoid, highest power first, where θ = far + π + 2 atan t."""
    along = wave[0] * far[0] + wave[1] * far[1]
    across = wave[1] * far[0] - wave[0] * far[1]
    return wave[2] + along, -2.0 * across, wave[2] - along


@kernel
def _quartic_roots(a: float, b: float, c: float, d: float) -> tuple[complex, complex, complex, complex]:
    """The roots of t⁴ + a t³ + b t² + c t + d, by the Durand–Kerner iteration."""
    t = 1.0 + 0.1j
    u = 0.4 + 0.9j
    v = -0.7 + 0.7j
    w = -0.9 - 0.3j
    settled = 0
    for _ in range(400):
        step = ((((t + a) * t + b) * t + c) * t + d) / ((t - u) * (t - v) * (t - w) + 1e-100)
        t, u, v, w = u, v, w, t - step
        settled = settled + 1 if abs(step.real) + abs(step.imag) < 1e-13 else 0
        if settled == 4:
            break
    return t, u, v, w
