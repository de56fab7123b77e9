"""Reproducible random poses, for estimates over the arm's whole range."""

import math

import numpy as np

from ..core.records import Array
from .chain import Chain


def sample_poses(chain: Chain, count: int, bounds: tuple[Array, Array] | None = None) -> Array:
    """`count` rows of joint positions, in rad or m, drawn uniformly. They are the same on every call.

    `bounds` gives the lowest and highest positions. The default is the joint limits, clipped to 2π on either
    side of zero. A prismatic joint without limits goes as far as the arm's reach.
    """
    if bounds is None:
        center = np.clip(0.0, chain.lower, chain.upper)
        slides = np.array([joint.slides for joint in chain.joints])
        travel = chain.upper - chain.lower
        span = np.where(slides, np.where(np.isfinite(travel), travel, chain.model[0].reach), math.tau)
        bounds = np.maximum(chain.lower, center - span), np.minimum(chain.upper, center + span)
    return np.random.default_rng(0).uniform(*bounds, (count, chain.n))
