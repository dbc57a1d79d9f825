"""Quantities that follow from a state. All are differentiable, so goals may use them."""

from typing import Any

import jax.numpy as jnp
from jaxtyping import Array, Float

from .energies.tets import Tensors, contract, entries
from .problem import build_tissue
from .state import State
from .world import World


def stress(world: World, state: State) -> Float[Array, "m 3 3"]:
    """Each tet's Cauchy stress in pascals: elastic and muscular, without the viscous part."""
    model = world.model
    F = model.tets.deformation(state.positions)
    first = build_tissue(model, state.activations, None).stress(F)
    return jnp.moveaxis(contract(first[:, None], F[None], axis=2) / _det(F)[None, None], 2, 0)


def volume_ratios(world: World, state: State) -> Float[Array, " m"]:
    """Each tet's volume over its rest volume; negative if it is inverted."""
    return _det(world.model.tets.deformation(state.positions))


def elastic_energy(world: World, state: State) -> Float[Array, " m"]:
    """What each tet stores, in joules."""
    model = world.model
    F = entries(model.tets.deformation(state.positions))
    return model.tets.volumes * model.elasticity.density(F)


def contact_force(world: World, state: State, on: Any = 0, by: Any = None) -> Float[Array, " 3"]:
    """The contact force on a body from one thing, or from all; each given as itself or by name."""
    if (body := world.index(on)) >= len(world.bodies):
        raise ValueError("Forces are kept for bodies: swap `on` and `by`, and change the sign.")
    forces = state.pair_forces[body]
    return forces.sum(axis=0) if by is None else forces[world.index(by)]


def _det(F: Tensors) -> Float[Array, " m"]:
    return contract(F[0], jnp.cross(F[1], F[2], axis=0), axis=0)
