"""Moves downhill along a direction, and never through a plane or a surface."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float

from ..contact import broad_phase
from ..contact.broad_phase import Candidates
from ..contact.pairs import touching
from .energies.planes import PlaneBarrier
from .linear.matrix import Vectors
from .model import Model
from .problem import Pose, Problem


class Move(NamedTuple):
    """A fraction t of `motion` is accepted if it adds at most t slope + t^2 curvature + noise."""

    motion: Vectors
    slope: Float[Array, ""]
    curvature: Float[Array, ""]
    noise: Float[Array, ""]
    tries: Array


class Trial(NamedTuple):
    pose: Pose
    energy: Float[Array, ""]
    gap: Float[Array, ""]
    """The smallest, of any pair or plane."""
    fraction: Float[Array, ""]
    accepted: Bool[Array, ""]


def line_search(
    model: Model, problem: Problem, here: Trial, move: Move, near: Candidates
) -> tuple[Trial, Candidates]:
    """Halve the largest safe fraction of the move until it is accepted; else stay `here`."""
    x, motion, fraction = here.pose.nodes, move.motion, jnp.ones(())
    for planes in problem.of_kind(PlaneBarrier):
        fraction = planes.safe_fraction(x, motion)
    if model.surface is not None:
        near = broad_phase.refresh(model.surface, near, x, fraction * motion, model.reach)
        fraction *= broad_phase.safe_fraction(
            model.surface, near, x, fraction * motion, model.reach
        )

    def attempt(carry: tuple[Array, Trial]) -> tuple[Array, Trial]:
        tries = carry[0]
        t = fraction / 2.0**tries
        pose, gap = pose_at(model, near, x + t * motion, here.pose.touching.capacity)
        for planes in problem.of_kind(PlaneBarrier):
            gap = jnp.minimum(gap, planes.gaps(pose.nodes).min())
        energy = problem.with_touching(pose.touching).energy(pose.nodes)
        allowed = here.energy + t * move.slope + t**2 * move.curvature + move.noise
        # Pairs that do not fit could only add energy, so a refusal stands without them.
        accepted = jnp.isfinite(energy) & (energy <= allowed)
        return tries + 1, Trial(pose, energy, gap, t, accepted)

    stay = here._replace(fraction=jnp.zeros(()), accepted=jnp.zeros((), bool))
    _, trial = lax.while_loop(
        lambda carry: ~carry[1].accepted & (carry[0] < move.tries), attempt, (jnp.array(0), stay)
    )
    return lax.cond(trial.accepted, lambda: trial, lambda: stay), near


def pose_at(model: Model, near: Candidates, nodes: Vectors, capacity: int) -> tuple[Pose, Array]:
    """The pose at nodes that the candidates cover, and the smallest gap of a pair."""
    found, gap = touching(model.surface, near, nodes, model.reach, capacity)
    return Pose(nodes, found), gap
