"""Least squares that is drawn toward a prior, and keeps blocks of its unknowns positive definite.

A block's unknowns x weigh fixed points p, to make the matrix J = Σ x p pᵀ. Its penalty is
tr(J₀⁻¹ J) − log det J: convex, least at the prior J₀, free of units and frames, and infinite where J
stops being positive definite. For ten point masses J is a body's pseudo-inertia, which is positive
definite just when the body could exist. For one unknown it is a number that must stay above zero.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..core.records import Array

_NEWTON_STEPS = 50


class Block(NamedTuple):
    place: slice  # among the unknowns
    points: Array
    weight: float

    def matrix(self, x: Array) -> Array:
        return self.points.T @ (x[self.place, None] * self.points)

    def leverage(self, x: Array) -> Array:
        """pᵀ J⁻¹ p′ for each two points."""
        return self.points @ np.linalg.solve(self.matrix(x), self.points.T)


def positive_fit(a: Array, b: Array, prior: Array, blocks: Sequence[Block]) -> Array:
    """The x that minimises ½ |a x − b|² and the blocks' penalties. The prior must be positive definite."""
    gram = a.T @ a
    pull = np.zeros(len(prior))
    for block in blocks:
        pull[block.place] = block.weight * np.diag(block.leverage(prior))

    def cost(x: Array, trust: float) -> float:
        total = trust * float(np.sum((a @ x - b) ** 2)) / 2 + pull @ x
        for block in blocks:
            eigenvalues = np.linalg.eigvalsh(block.matrix(x))
            total += -block.weight * np.log(eigenvalues).sum() if eigenvalues[0] > 0 else math.inf
        return float(total)

    # Newton's method crawls along a barrier that it meets at speed, so the data gain weight by stages.
    x = prior.copy()
    stages = math.ceil(math.log10(max(float(np.sum((a @ prior - b) ** 2)), 1.0)))
    for trust in 10.0 ** np.arange(-stages, 1):
        for _ in range(_NEWTON_STEPS):
            slope = trust * (a.T @ (a @ x - b)) + pull
            curvature = trust * gram
            for block in blocks:
                leverage = block.leverage(x)
                slope[block.place] -= block.weight * np.diag(leverage)
                curvature[block.place, block.place] += block.weight * leverage**2
            unit = 1 / np.sqrt(np.diag(curvature))
            step = -unit * np.linalg.solve(curvature * np.outer(unit, unit), unit * slope)
            gain = -slope @ step
            length = 1.0
            now = cost(x, trust)
            while length > 1e-9 and not cost(x + length * step, trust) <= now - gain * length / 4:
                length /= 2
            if length > 1e-9:
                x = x + length * step
            if length <= 1e-9 or gain < (1e-6 if trust == 1 else 0.1):
                break
    return x
