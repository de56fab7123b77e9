"""The stability rule in the tick: it limits the inertia by which feedback gains are multiplied.

A law multiplies its gains by an inertia. But inside a gear's backlash, and above its resonance, the motor
drives the rotor alone, and a payload can be dropped at any moment. So every loop on the host takes its
inertia from here: the model's, lowered to at most `headroom` times the smallest that the arm can have.
"""

import math

from ...core.jit.compile import inline, kernel
from ...core.linalg import cholesky, solve
from ...core.records import JointMatrix, Joints, Record
from ...core.vec3 import add, apply, cross, mat, scale, times, times_transpose, vec
from ...dynamics.newton_euler import Terms, along_joint
from ..setup import Payload, Setup
from .parameters import LawParameters


class FeedbackInertia(Record):
    matrix: JointMatrix
    factor: JointMatrix  # its Cholesky factor, once `factor_inertia` has run
    fraction: float  # a lower bound on the fraction of the model's inertia that is left in any mode
    extra: JointMatrix  # scratch
    scale: Joints


@inline
def _limit_to_rotors(n: int, rotor: Joints, terms: Terms, headroom: float, out: FeedbackInertia) -> None:
    """R + S (M − R) S, where R is the rotors' inertia and S is a diagonal scaling.

    S is chosen by Gershgorin's theorem, to keep the result within `headroom` × R.
    """
    base = min(headroom, 1.0)
    for i in range(n):
        load = abs(terms.mass[i, i] - rotor[i]) / rotor[i]
        for j in range(n):
            load += 0.0 if i == j else abs(terms.mass[i, j]) / math.sqrt(rotor[i] * rotor[j])
        out.scale[i] = math.sqrt((headroom - base) / load) if load > headroom - base else 1.0
        out.fraction = min(out.fraction, base * min(1.0, headroom / (1.0 + load)))
    for i in range(n):
        for j in range(n):
            out.matrix[i, j] = out.scale[i] * terms.mass[i, j] * out.scale[j]
        out.matrix[i, i] += (base - out.scale[i] ** 2) * rotor[i]


@inline
def _payload_inertia(n: int, terms: Terms, payload: Payload, out: JointMatrix) -> None:
    """The payload's part of the mass matrix."""
    rotation = mat(terms.frames.tool.rotation)
    com = add(vec(terms.frames.tool.origin), apply(rotation, vec(payload.com)))
    inertia = times_transpose(times(rotation, mat(payload.inertia)), rotation)
    for i in range(n):
        angular = vec(terms.link[i].angular)
        momentum = scale(payload.mass, add(vec(terms.link[i].linear), cross(angular, com)))
        spin = add(apply(inertia, angular), cross(com, momentum))
        for j in range(i + 1):
            out[i, j] = out[j, i] = along_joint(terms.link[j], momentum, spin)


@kernel
def _limit_payload(n: int, terms: Terms, payload: Payload, headroom: float, out: FeedbackInertia) -> None:
    """B + α P, with B the bare arm and P the payload. The Frobenius norm bounds the modes of B⁻¹ P."""
    _payload_inertia(n, terms, payload, out.extra)
    for i in range(n):
        for j in range(n):
            out.matrix[i, j] -= out.extra[i, j]
    kept = 1.0
    if cholesky(n, out.matrix, 0.0, out.factor):  # otherwise the bare arm has no inertia to base the rule on
        squares = 0.0
        for i in range(n):
            solve(n, out.factor, out.extra[i])
            for j in range(i + 1):
                squares += (1.0 if i == j else 2.0) * out.extra[i, j] * out.extra[j, i]
        load = math.sqrt(max(squares, 0.0))
        if 1.0 + load > headroom:
            kept = max(headroom - 1.0, 0.0) / load
            out.fraction = (1.0 + kept * load) / (1.0 + load)
    for i in range(n):
        for j in range(n):
            out.matrix[i, j] = terms.mass[i, j] - (1.0 - kept) * (terms.mass[i, j] - out.matrix[i, j])


@kernel
def limit_inertia(
    setup: Setup, params: LawParameters, terms: Terms, payload: Payload, headroom: float, out: FeedbackInertia
) -> None:
    """Fill `out` with the mass matrix that feedback may use, in SI units.

    A `headroom` of 0 means no limit, as on a rigid arm without a payload.
    """
    n = setup.model.n
    out.fraction = 1.0
    if headroom > 0.0 and setup.geared:
        _limit_to_rotors(n, params.rotor, terms, headroom, out)
        return
    for i in range(n):
        for j in range(n):
            out.matrix[i, j] = terms.mass[i, j]
    if headroom > 0.0:
        _limit_payload(n, terms, payload, headroom, out)


@kernel
def factor_inertia(n: int, inertia: FeedbackInertia) -> bool:
    """Compute `inertia.factor`. Return False if the matrix is singular: some joint motion moves no mass."""
    return cholesky(n, inertia.matrix, 0.0, inertia.factor)
