"""Ready goals. Each is the square of a miss, scaled so that weights carry between scenes.

A loss of 1 is a miss of a hundredth of the body's size, or a rate that builds up such a miss in
one frame, or every muscle at full strength. A goal is about a `body` (itself, its name or its
number), a `part` of it, or a `point` in it. A target is a constant, a JAX function of the time at
the frame's end, or keyframes as `{time: value}`. `axes` such as "xy" leaves the others free.
"""

from typing import Any

import jax.numpy as jnp
from jaxtyping import Array

from ..materials.numbers import non_negative
from ..simulator import State, World
from .goal import Goal, Marker
from .probes import probe
from .targets import coordinates, vector_over_time

_MISS = 0.01


def position(
    world: World, target: Any, *, axes: str = "xyz", name: str | None = None, **where: Any
) -> Goal:
    """The centre of mass, or the point, is at the target."""
    at, chosen = probe(world, **where), coordinates(axes)
    wanted = vector_over_time(target, axes, "A position's target")

    def loss(before: State, after: State, activations: Array) -> Array:
        return _squared(at.mean(after.positions)[chosen] - wanted(after.time), _MISS * at.size)

    def marker(state: State) -> Marker:
        return Marker(
            jnp.full(3, jnp.nan).at[chosen].set(wanted(state.time)), at.mean(state.positions)
        )

    return Goal(loss, ((at.name if name is None else name, marker),))


def velocity(world: World, target: Any, *, axes: str = "xyz", **where: Any) -> Goal:
    """The centre of mass, or the point, moves at the target velocity."""
    at, chosen = probe(world, **where), coordinates(axes)
    wanted = vector_over_time(target, axes, "A velocity's target")

    def loss(before: State, after: State, activations: Array) -> Array:
        miss = at.mean(after.velocities)[chosen] - wanted(after.time)
        return _squared(miss * world.dt, _MISS * at.size)

    return Goal(loss)


def effort() -> Goal:
    """The mean square of the activations."""
    return Goal(lambda before, after, activations: jnp.mean(activations**2))


def rate_limit(limit: Any = 0.0) -> Goal:
    """The mean square of each activation's change in a frame beyond `limit` per second."""
    limit = non_negative(limit, "A rate limit")

    def loss(before: State, after: State, activations: Array) -> Array:
        change, allowed = activations - before.activations, limit * (after.time - before.time)
        # Written without abs, whose kink at no change would hide the curvature of a limit of zero.
        excess = change - jnp.where(change < 0, -allowed, allowed)
        return jnp.mean(jnp.where(jnp.abs(change) >= allowed, excess**2, 0.0))

    return Goal(loss)


def _squared(miss: Array, unit: Any) -> Array:
    return jnp.sum((miss / unit) ** 2)
