"""How far a body's muscles can lower and raise its centre, by a rough theory that needs no solve.

The body is a stack of level slices. Each is strained upright by the mean of its muscles' stresses
over its stiffness, and moves all the mass above it.
"""

from typing import NamedTuple

import jax
import numpy as np

from ...simulator import World
from ...simulator.world.locking import lame_parameters

_SLICES = 12


class Stroke(NamedTuple):
    """In metres, from the rest pose."""

    down: float = np.inf
    up: float = np.inf


def stroke_of(world: World, body: int) -> Stroke:
    """With no limit, unless the body has fibers and nothing else in the world is driven."""
    model, own = world.model, np.isin(world.tets[:, 0], world.vertices(body))
    muscles = jax.device_get(model.muscles)
    if (
        not world.bodies[body].fibers
        or muscles is None
        or len(muscles.slots) < model.num_activations
    ):
        return Stroke()
    heights = np.asarray(model.sparsity.rest)[world.tets, 2]
    volumes = np.asarray(model.tets.volumes) * own
    low, high = heights[own].min(), heights[own].max()
    slices = (
        (_SLICES * (heights.mean(axis=1) - low) / (high - low)).astype(int).clip(0, _SLICES - 1)
    )
    shear, lame = map(np.asarray, lame_parameters(model.elasticity))
    poisson = lame / (2 * (lame + shear))
    stiffness = np.bincount(slices, volumes * 2 * shear * (1 + poisson), _SLICES)
    masses = np.bincount(slices, volumes, _SLICES) / volumes.sum()
    thickness = (high - low) / np.count_nonzero(masses)  # A coarse mesh leaves slices empty.
    carried = 1 - np.cumsum(masses) + masses / 2
    compliance = thickness * carried / np.where(stiffness > 0, stiffness, np.inf)

    upright = muscles.directions[muscles.direction_of_segment[muscles.segments], 2] ** 2
    squeeze = (upright - poisson[muscles.tets] * (1 - upright)) * muscles.weights
    each = squeeze * (volumes * compliance[slices])[muscles.tets]
    sinks = np.bincount(muscles.segments, each, len(muscles.slots)) * muscles.strengths
    extremes = sinks * np.asarray(world.activation_bounds)[:, muscles.slots]
    return Stroke(float(extremes.max(axis=0).sum()), float(-extremes.min(axis=0).sum()))
