"""An arm's bodies, rotors, friction and torque offsets, or only its load, fitted to how it moved.

tau = Y(q, dq, ddq) θ + armature ddq + viscous dq + dry sign(dq) + offset
dry = coulomb + (load + stribeck exp(−|dq| / STRIBECK_SPEED)) |Y θ + armature ddq|
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import zip_longest
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..core.errors import ModelError
from ..core.records import Array
from ..kinematics.body import Body
from ..kinematics.chain import Chain
from .friction import STRIBECK_SPEED
from .positive_fit import Block, positive_fit
from .regressor import POINTS, body_columns, body_of, point_masses
from .samples import WEIGHTS, Log, Samples, samples_of

HELD_OUT = 0.25  # the share of the motion, at its end, that the fit never sees
_FEWEST = 20  # samples of each joint in each direction, which is a second of motion
_TRUST_IN_LINKS = 5.0  # a link that is 20% off then costs what one standard deviation in a sample does
_TRUST_IN_GUESSES = 0.2
_TRUST_IN_PROBES = 300.0  # a sweep shows a rotor far better than smooth motion does
_LOAD_FRICTION = 0.02  # the guess at `load` and at `stribeck`, which stays for a joint that bears no load
_TRUST_IN_LOAD_FRICTION = 1.0
_MOST_LOAD_FRICTION = 0.6
_LEAST_NOISE = 1e-4  # of a joint's torque limit
_OUTLIER = 2.0  # standard deviations beyond which a sample loses weight
_ROUNDS = 6


@dataclass(frozen=True, eq=False)
class Parameters:
    """All that identification knows of an arm. `tool` and `payload` are in the tool's frame."""

    bare: Chain  # without either
    tool: Body
    payload: Body
    viscous: Array
    coulomb: Array
    offset: Array
    load: Array = field(default_factory=lambda: np.zeros(0))  # these two are 0 unless they are given
    stribeck: Array = field(default_factory=lambda: np.zeros(0))

    def __post_init__(self) -> None:
        for name in ("load", "stribeck"):
            if not len(getattr(self, name)):
                object.__setattr__(self, name, np.zeros(self.bare.n))

    @property
    def chain(self) -> Chain:
        return self.bare.with_payload(self.tool).with_payload(self.payload)

    def vector(self) -> Array:
        """In the order of the columns: each link's ten masses, the payload's, and six for each joint."""
        links = [point_masses(joint.body) for joint in self.bare.with_payload(self.tool).joints]
        payload = point_masses(self.payload.seen_from(self.bare.last_from_tool))
        armature = [joint.armature for joint in self.bare.joints]
        friction = self.load, self.stribeck, self.viscous, self.coulomb, self.offset
        return np.concatenate([*links, payload, armature, *friction])


class Fit(NamedTuple):
    """`before` and `after` are each joint's r.m.s. torque error on the motion that was held out."""

    found: Parameters
    before: Array
    after: Array
    seconds: float  # of motion, the held-out part included


def unloaded(chain: Chain, load: Body) -> Chain:
    """The chain without a body that it carries, which is described in the tool's frame."""
    if not (load.mass or load.inertia.any()):
        return chain
    last = chain.joints[-1]
    body = body_of(point_masses(last.body) - point_masses(load.seen_from(chain.last_from_tool)))
    return chain.with_joints([*chain.joints[:-1], replace(last, body=body)])


def identify(
    model: Parameters, log: Log, torque: Array, payload_only: bool = False, geared: bool = False
) -> Fit:
    """The parameters near `model` that best explain the log. `torque` is each joint's limit.

    With `geared`, friction may grow with the load, and the model's armatures are taken to have been measured.
    """
    samples = samples_of(log)
    fitted = np.arange(len(samples.q)) < (1 - HELD_OUT) * len(samples.q)
    _require_motion(model.bare, samples, fitted)
    columns = _columns(model.bare, samples)
    used = samples.sliding & fitted[:, None]
    found = model
    for _ in range(2 if geared or (payload_only and model.load.any()) else 1):  # the load depends on the fit
        loaded = _with_load(columns, found, samples) if geared or payload_only else columns
        if payload_only:
            found = _fit_payload(model, samples, loaded, used, torque)
        else:
            found = _fit_arm(model, samples, loaded, used, torque, geared)
    held_out = samples.sliding & ~fitted[:, None]
    errors = (_with_load(columns, known, samples) @ known.vector() - samples.tau for known in (model, found))
    before, after = (np.sqrt(np.mean(error**2, axis=0, where=held_out)) for error in errors)
    return Fit(found, before, after, len(log.time) * log.period)


def _require_motion(chain: Chain, samples: Samples, fitted: NDArray[np.bool_]) -> None:
    ways = [(samples.sliding & (sign * samples.direction > 0))[fitted].sum(axis=0) for sign in (1, -1)]
    enough = (np.minimum(*ways) >= _FEWEST) & (samples.sliding[~fitted].sum(axis=0) >= _FEWEST / 4)
    if not enough.all():
        names = ", ".join(name for name, ok in zip(chain.joint_names, enough, strict=True) if not ok)
        raise ModelError(
            f"there is too little motion of {names} to fit. Each joint must move for a second or more in "
            "each direction, and again in the last quarter of the motion, which is held out."
        )


def _columns(chain: Chain, samples: Samples) -> Array:
    """Sample by joint by parameter. Those of the friction that grows with the load are left empty."""
    bodies = body_columns(chain, samples)
    ones = np.ones_like(samples.tau)
    own = [WEIGHTS @ samples.ddq, 0 * ones, 0 * ones, WEIGHTS @ samples.dq, samples.direction, ones]
    return np.concatenate(
        [bodies, bodies[:, :, -10:], *(x[:, :, None] * np.eye(chain.n) for x in own)], axis=2
    )


def _with_load(columns: Array, known: Parameters, samples: Samples) -> Array:
    """The columns, with the load on each gear as these parameters give it."""
    n = known.bare.n
    filled = columns.copy()
    drag = samples.direction * np.abs(columns[:, :, : -5 * n] @ known.vector()[: -5 * n])
    slow = WEIGHTS @ np.exp(-np.abs(samples.dq) / STRIBECK_SPEED)
    filled[:, :, -5 * n : -3 * n] = np.concatenate(
        [x[:, :, None] * np.eye(n) for x in (drag, drag * slow)], axis=2
    )
    return filled


def _fit_arm(
    model: Parameters, samples: Samples, columns: Array, used: NDArray[np.bool_], torque: Array, geared: bool
) -> Parameters:
    chain = model.bare
    n = model.bare.n
    lightest = 1e-3 * sum(j.body.mass for j in model.chain.joints) or 1e-3
    thinnest = 0.02 * chain.model[0].reach
    links = [point_masses(_solid(joint.body, lightest, thinnest)) for joint in chain.joints]
    armature = np.maximum(
        [joint.armature for joint in chain.joints], 1e-9 if geared else _slight(torque, samples.ddq)
    )
    growth = np.full(2 * n, _LOAD_FRICTION)
    prior = np.concatenate([*links, armature, growth, _friction_prior(model, samples, torque)])
    load = point_masses((model.tool + model.payload).seen_from(chain.last_from_tool))
    rest = samples.tau - columns[:, :, 10 * n : 10 * n + 10] @ load
    free = np.delete(columns, np.s_[10 * n : 10 * n + 10], axis=2)
    firm = [_TRUST_IN_PROBES] * n + [_TRUST_IN_LOAD_FRICTION] * 2 * n if geared else []
    x = _solve(free, rest, used, prior, [_TRUST_IN_LINKS] * n, torque, firm)
    armature, growth, stribeck, viscous, coulomb, offset = x[10 * n :].reshape(6, n)
    joints = [
        replace(joint, body=body_of(x[10 * i : 10 * i + 10]), armature=float(armature[i]))
        for i, joint in enumerate(chain.joints)
    ]
    return replace(
        model,
        bare=chain.with_joints(joints),
        viscous=viscous,
        coulomb=coulomb,
        offset=offset,
        load=np.minimum(growth, _MOST_LOAD_FRICTION) * geared,
        stribeck=np.minimum(stribeck, _MOST_LOAD_FRICTION) * geared,
    )


def _fit_payload(
    model: Parameters, samples: Samples, columns: Array, used: NDArray[np.bool_], torque: Array
) -> Parameters:
    """Friction and offsets are fitted too, lest an error in them pass for load, but are not kept."""
    chain = model.bare
    n = model.bare.n
    is_free = np.zeros(columns.shape[2], bool)
    is_free[10 * n : 10 * n + 10] = is_free[-3 * n :] = True
    rest = samples.tau - columns[:, :, ~is_free] @ model.vector()[~is_free]
    free = columns[:, :, is_free]
    reach = chain.model[0].reach
    slight = 0.01 * float(np.min(torque)) / (9.81 * reach)  # a mass that the weakest joint hardly feels
    payload = guess = _solid(model.payload, slight, 0.1 * reach)
    for _ in range(2):  # the guess at its size scales with the mass, which the first pass finds
        prior = np.append(
            point_masses(guess.seen_from(chain.last_from_tool)), _friction_prior(model, samples, torque)
        )
        x = _solve(free, rest, used, prior, [_TRUST_IN_GUESSES], torque)
        payload = body_of(x[:10]).seen_from(np.linalg.inv(chain.last_from_tool).astype(float))
        guess = _solid(Body(payload.mass, payload.com), slight, 0.05 * reach)
    return replace(model, payload=payload)


def _solid(body: Body, lightest: float, thinnest: float) -> Body:
    """The nearest body that has some mass and some thickness, as a prior must."""
    mass = max(body.mass, lightest)
    spreads, axes = np.linalg.eigh(np.trace(body.inertia) / 2 * np.eye(3) - body.inertia)
    spread = axes @ np.diag(np.maximum(spreads, mass * thinnest**2)) @ axes.T
    return Body(mass, body.com, np.trace(spread) * np.eye(3) - spread)


def _slight(torque: Array, motion: Array) -> Array:
    """The guess at a coefficient that the model lacks: it takes a hundredth of the torque limit at most."""
    return 0.01 * torque / np.abs(motion).max(axis=(0, 1))


def _friction_prior(model: Parameters, samples: Samples, torque: Array) -> Array:
    viscous = np.maximum(model.viscous, _slight(torque, samples.dq))
    return np.concatenate([viscous, np.maximum(model.coulomb, 0.01 * torque), model.offset])


def _solve(
    columns: Array,
    tau: Array,
    used: NDArray[np.bool_],
    prior: Array,
    trusts: list[float],
    torque: Array,
    firm: Sequence[float] = (),
) -> Array:
    """The unknowns are a body for each of `trusts`, then positive numbers, and then an offset a joint.
    The first of those numbers have the trusts in `firm`, and the rest are guesses.

    A joint is weighed by its noise, and a bump far less. The noise is what plain least squares leaves:
    judged from the prior, a large error in the model would pass for noise and so be left in place.
    """
    n = len(torque)
    blocks = [Block(slice(10 * i, 10 * i + 10), POINTS, trust) for i, trust in enumerate(trusts)]
    numbers = range(10 * len(trusts), len(prior) - n)
    weighed = zip_longest(numbers, firm, fillvalue=_TRUST_IN_GUESSES)
    blocks += [Block(slice(k, k + 1), np.ones((1, 1)), trust) for k, trust in weighed]
    offsets = np.eye(len(prior))[-n:] / (0.05 * torque[:, None])
    a = columns[used]
    b = tau[used]
    joint = np.nonzero(used)[1]
    weights = 1 / torque[joint]
    for _ in range(_ROUNDS):
        misfit = np.abs(a @ np.linalg.lstsq(a * weights[:, None], b * weights, rcond=1e-10)[0] - b)
        scatter = np.array([1.48 * np.median(misfit[joint == i]) for i in range(n)])
        weights = 1 / np.maximum(np.maximum(scatter, _LEAST_NOISE * torque)[joint], misfit / _OUTLIER)
    rows = np.vstack([a * weights[:, None], offsets])
    return positive_fit(rows, np.append(b * weights, offsets @ prior), prior, blocks)
