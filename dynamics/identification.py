"""Fitting an arm's bodies, rotors, friction and torque offsets, or only its payload, to recorded motion.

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
from .inertia import inertia_fault
from .positive_fit import Block, positive_fit
from .regressor import POINTS, body_columns, body_of, point_masses
from .samples import WEIGHTS, Log, Samples, samples_of

HELD_OUT = 0.25  # the final fraction of the motion, which is kept out of the fit for validation
_MIN_SAMPLES = 20  # samples of each joint in each direction, which is a second of motion
_TRUST_IN_LINKS = 5.0  # the prior's weight: a 20% change in a link costs as much as a 1σ error in a sample
_TRUST_IN_GUESSES = 0.2
_TRUST_IN_PROBES = 300.0  # a frequency sweep measures rotor inertia far better than smooth motion does
_LOAD_FRICTION = 0.02  # the prior for `load` and `stribeck`, which an unloaded joint keeps
_TRUST_IN_LOAD_FRICTION = 1.0
_MAX_LOAD_FRICTION = 0.6
_MIN_NOISE = 1e-4  # as a fraction of a joint's torque limit
_OUTLIER = 2.0  # standard deviations beyond which a sample loses weight
_ROUNDS = 6


@dataclass(frozen=True, eq=False)
class Parameters:
    """The parameters that identification fits. `tool` and `payload` are in the tool frame."""

    bare: Chain  # the chain without the tool and the payload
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
        """In column order: ten point masses per link, ten for the payload, and six per joint."""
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
    counts = [(samples.sliding & (sign * samples.direction > 0))[fitted].sum(axis=0) for sign in (1, -1)]
    enough = (np.minimum(*counts) >= _MIN_SAMPLES) & (
        samples.sliding[~fitted].sum(axis=0) >= _MIN_SAMPLES / 4
    )
    if not enough.all():
        names = ", ".join(name for name, ok in zip(chain.joint_names, enough, strict=True) if not ok)
        raise ModelError(
            f"there is too little motion of {names} to fit. Each joint must move for a second or more in "
            "each direction, and again in the last quarter of the motion, which is held out."
        )


def _columns(chain: Chain, samples: Samples) -> Array:
    """The regressor, indexed by sample, joint and parameter. Load-dependent friction columns are zero."""
    bodies = body_columns(chain, samples)
    ones = np.ones_like(samples.tau)
    own = [WEIGHTS @ samples.ddq, 0 * ones, 0 * ones, WEIGHTS @ samples.dq, samples.direction, ones]
    return np.concatenate(
        [bodies, bodies[:, :, -10:], *(x[:, :, None] * np.eye(chain.n) for x in own)], axis=2
    )


def _with_load(columns: Array, known: Parameters, samples: Samples) -> Array:
    """The regressor with its load-dependent friction columns filled in, using the gear loads of `known`."""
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
    links = [point_masses(body) for body in _solid_links(model)]
    armature = np.maximum(
        [joint.armature for joint in chain.joints], 1e-9 if geared else _small_prior(torque, samples.ddq)
    )
    growth = np.full(2 * n, _LOAD_FRICTION)
    prior = np.concatenate([*links, armature, growth, _friction_prior(model, samples, torque)])
    load = point_masses((model.tool + model.payload).seen_from(chain.last_from_tool))
    rest = samples.tau - columns[:, :, 10 * n : 10 * n + 10] @ load
    free = np.delete(columns, np.s_[10 * n : 10 * n + 10], axis=2)
    scalar_trusts = [_TRUST_IN_PROBES] * n + [_TRUST_IN_LOAD_FRICTION] * 2 * n if geared else []
    x = _solve(free, rest, used, prior, [_TRUST_IN_LINKS] * n, torque, scalar_trusts)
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
        load=np.minimum(growth, _MAX_LOAD_FRICTION) * geared,
        stribeck=np.minimum(stribeck, _MAX_LOAD_FRICTION) * geared,
    )


def _fit_payload(
    model: Parameters, samples: Samples, columns: Array, used: NDArray[np.bool_], torque: Array
) -> Parameters:
    """Fit the payload. Friction and offsets are fitted too, to avoid bias, and then discarded."""
    chain = model.bare
    n = model.bare.n
    is_free = np.zeros(columns.shape[2], bool)
    is_free[10 * n : 10 * n + 10] = is_free[-3 * n :] = True
    rest = samples.tau - columns[:, :, ~is_free] @ model.vector()[~is_free]
    free = columns[:, :, is_free]
    reach = chain.model[0].reach
    small_mass = 0.01 * float(np.min(torque)) / (9.81 * reach)  # a mass that the weakest joint hardly feels
    payload = guess = _solid(model.payload, small_mass, 0.1 * reach)
    for _ in range(2):  # the prior for its inertia scales with the mass, which the first pass finds
        prior = np.append(
            point_masses(guess.seen_from(chain.last_from_tool)), _friction_prior(model, samples, torque)
        )
        x = _solve(free, rest, used, prior, [_TRUST_IN_GUESSES], torque)
        payload = body_of(x[:10]).seen_from(np.linalg.inv(chain.last_from_tool).astype(float))
        guess = _solid(Body(payload.mass, payload.com), small_mass, 0.05 * reach)
    return replace(model, payload=payload)


def with_possible_links(model: Parameters) -> Parameters:
    """The model with each link that no real body can be replaced by the nearest one that can."""
    joints = [
        replace(joint, body=solid) if inertia_fault(joint.body) else joint
        for joint, solid in zip(model.bare.joints, _solid_links(model), strict=True)
    ]
    return replace(model, bare=model.bare.with_joints(joints))


def _solid_links(model: Parameters) -> list[Body]:
    lightest = 1e-3 * sum(j.body.mass for j in model.chain.joints) or 1e-3
    thinnest = 0.02 * model.bare.model[0].reach
    return [_solid(joint.body, lightest, thinnest) for joint in model.bare.joints]


def _solid(body: Body, lightest: float, thinnest: float) -> Body:
    """The nearest body with at least this mass and thickness, since a prior must be positive definite."""
    mass = max(body.mass, lightest)
    spreads, axes = np.linalg.eigh(np.trace(body.inertia) / 2 * np.eye(3) - body.inertia)
    spread = axes @ np.diag(np.maximum(spreads, mass * thinnest**2)) @ axes.T
    return Body(mass, body.com, np.trace(spread) * np.eye(3) - spread)


def _small_prior(torque: Array, motion: Array) -> Array:
    """The prior for a coefficient that the model lacks: one that uses at most 1% of the torque limit."""
    return 0.01 * torque / np.abs(motion).max(axis=(0, 1))


def _friction_prior(model: Parameters, samples: Samples, torque: Array) -> Array:
    viscous = np.maximum(model.viscous, _small_prior(torque, samples.dq))
    return np.concatenate([viscous, np.maximum(model.coulomb, 0.01 * torque), model.offset])


def _solve(
    columns: Array,
    tau: Array,
    used: NDArray[np.bool_],
    prior: Array,
    trusts: list[float],
    torque: Array,
    scalar_trusts: Sequence[float] = (),
) -> Array:
    """Solve for one body per entry of `trusts`, then some positive scalars, then one offset per joint.

    `trusts` holds the weights of the bodies' priors, and `scalar_trusts` those of the first scalars. The
    other scalars' priors are only guesses.

    Each joint is weighted by its noise, and outliers far less. The noise is estimated from the residual of
    plain least squares. If it were estimated from the prior, a large model error would be taken for noise and
    left uncorrected.
    """
    n = len(torque)
    blocks = [Block(slice(10 * i, 10 * i + 10), POINTS, trust) for i, trust in enumerate(trusts)]
    numbers = range(10 * len(trusts), len(prior) - n)
    weighed = zip_longest(numbers, scalar_trusts, fillvalue=_TRUST_IN_GUESSES)
    blocks += [Block(slice(k, k + 1), np.ones((1, 1)), trust) for k, trust in weighed]
    offsets = np.eye(len(prior))[-n:] / (0.05 * torque[:, None])
    a = columns[used]
    b = tau[used]
    joint = np.nonzero(used)[1]
    weights = 1 / torque[joint]
    for _ in range(_ROUNDS):
        residual = np.abs(a @ np.linalg.lstsq(a * weights[:, None], b * weights, rcond=1e-10)[0] - b)
        scatter = np.array([1.48 * np.median(residual[joint == i]) for i in range(n)])
        weights = 1 / np.maximum(np.maximum(scatter, _MIN_NOISE * torque)[joint], residual / _OUTLIER)
    rows = np.vstack([a * weights[:, None], offsets])
    return positive_fit(rows, np.append(b * weights, offsets @ prior), prior, blocks)
