"""Coulomb friction, smoothed below a small slip `creep` (Li et al. 2020), per unit of mu N.

Newton's method on this potential alone is slow: a sliding contact has no stiffness along its
slip, so it overshoots the narrow sticking zone again and again. `stiffness` and `next_grip` carry
the friction force as an unknown of its own, the *grip*, as Chan, Golub and Mulet (1999) do for
total variation. That changes the iterations, and not what they converge to.
"""

import jax.numpy as jnp
from jaxtyping import Array, Float

from .vectors import dot

Vectors = Float[Array, "3 P"]

CREEP_SPEED = 1e-3
"""A contact that slips more slowly than this, in m/s, is sticking."""

# The third derivative has no limit at zero slip. Below this share of `creep` the slip's direction
# is rounding noise, so the cubic term, by then as small against the quadratic one, is dropped.
_STILL = 1e-7


def tangential(motion: Vectors, normal: Vectors) -> Vectors:
    """The slip in a relative motion."""
    return motion - dot(motion, normal) * normal


def potential(slip: Vectors, creep: Array | float) -> Float[Array, " P"]:
    """y^2/creep - y^3/(3 creep^2) + creep/3 for y = |slip| below `creep`, and y above."""
    square, length = _measure(slip, creep)
    sticking = square / creep - length**3 / (3 * creep**2) + creep / 3
    return jnp.where(length < creep, sticking, length)[0]


def grip(slip: Vectors, creep: Array | float) -> Vectors:
    """The potential's gradient: a unit vector when sliding, and shorter when sticking."""
    return slip * _linearised(slip, creep)[0]


def stiffness(
    slip: Vectors, carried: Vectors, normal: Vectors, creep: Array | float
) -> Float[Array, "3 3 P"]:
    """The potential's Hessian if `carried` is the slip's own grip; semidefinite for any grip."""
    secant, softening = _linearised(slip, creep)
    turn = carried[:, None] * softening[None]
    tangent_plane = jnp.eye(3)[:, :, None] - normal[:, None] * normal[None]
    return secant[None] * (tangent_plane - (turn + turn.swapaxes(0, 1)) / 2)


def next_grip(slip: Vectors, carried: Vectors, change: Vectors, creep: Array | float) -> Vectors:
    """The grip that the linearisation predicts once the slip changes, kept in the unit disc."""
    secant, softening = _linearised(slip, creep)
    predicted = secant * (slip + change - carried * dot(softening, change))
    return predicted / jnp.maximum(1.0, jnp.sqrt(dot(predicted, predicted)))


def _measure(slip: Vectors, creep: Array | float) -> tuple[Array, Array]:
    square = dot(slip, slip)
    moving = square > (_STILL * creep) ** 2
    return square, jnp.where(moving, jnp.sqrt(jnp.where(moving, square, 1.0)), 0.0)


def _linearised(slip: Vectors, creep: Array | float) -> tuple[Array, Vectors]:
    """With slip = m(slip) grip: 1/m and the gradient of m."""
    length = _measure(slip, creep)[1]
    sticking, divisor = length < creep, jnp.where(length > 0, length, 1.0)
    secant = jnp.where(sticking, (2 - length / creep) / creep, 1 / divisor)
    rate = jnp.where(sticking, 1 / (creep * secant) ** 2, 1.0)
    return secant, jnp.where(length > 0, rate / divisor, 0.0) * slip
