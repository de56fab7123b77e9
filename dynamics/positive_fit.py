"""Least squares regularised toward a prior, keeping blocks of the unknowns positive definite.

A block's unknowns x weight fixed points p to form the matrix J = Σ x p pᵀ. Its penalty is tr(J₀⁻¹ J) − log
det J. That is convex, has its minimum at the prior J₀, is independent of units and frames, and is infinite
where J stops being positive definite. For ten point masses, J is a body's pseudo-inertia, which is positive
definite exactly when the body is physically consistent. For one unknown, J is a scalar that must stay
positive.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..core.records import Array

_NEWTON_STEPS = 50


class Block(NamedTuple):
    place: slice  # the block's indices among the unknowns
    points: Array
    weight: float

    def matrix(self, x: Array) -> Array:
        return self.points.T @ (x[self.place, None] * self.points)

    def leverage(self, x: Array) -> Array:
        """pᵀ J⁻¹ p′ for each pair of points."""
        return self.points @ np.linalg.solve(self.matrix(x), self.points.T)


def positive_fit(a: Array, b: Array, prior: Array, blocks: Sequence[Block]) -> Array:
    """The x that minimises ½ |a x − b|² and the blocks' penalties. The prior must be positive definite."""
    gram = a.T @ a
    prior_gradient = np.zeros(len(prior))
    for block in blocks:
        prior_gradient[block.place] = block.weight * np.diag(block.leverage(prior))

    def cost(x: Array, data_weight: float) -> float:
        total = data_weight * float(np.sum((a @ x - b) ** 2)) / 2 + prior_gradient @ x
        for block in blocks:
            eigenvalues = np.linalg.eigvalsh(block.matrix(x))
            total += -block.weight * np.log(eigenvalues).sum() if eigenvalues[0] > 0 else math.inf
        return float(total)

    # Newton's method converges slowly once it lands near the barrier, so the data's weight is raised in
    # stages.
    x = prior.copy()
    stages = math.ceil(math.log10(max(float(np.sum((a @ prior - b) ** 2)), 1.0)))
    for data_weight in 10.0 ** np.arange(-stages, 1):
        for _ in range(_NEWTON_STEPS):
            gradient = data_weight * (a.T @ (a @ x - b)) + prior_gradient
            hessian = data_weight * gram
            for block in blocks:
                leverage = block.leverage(x)
                gradient[block.place] -= block.weight * np.diag(leverage)
                hessian[block.place, block.place] += block.weight * leverage**2
            unit = 1 / np.sqrt(np.diag(hessian))
            step = -unit * np.linalg.solve(hessian * np.outer(unit, unit), unit * gradient)
            gain = -gradient @ step
            length = 1.0
            now = cost(x, data_weight)
            while length > 1e-9 and not cost(x + length * step, data_weight) <= now - gain * length / 4:
                length /= 2
            if length > 1e-9:
                x = x + length * step
            if length <= 1e-9 or gain < (1e-6 if data_weight == 1 else 0.1):
                break
    return x
