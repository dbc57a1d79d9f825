"""Vector algebra on arrays (..., 3, pairs).

The pairs come last so that XLA vectorises across them, and sums are written out because it
fuses additions, but not reductions, with their neighbours.
"""

import jax.numpy as jnp
from jaxtyping import Array, Float


def dot(a: Float[Array, "... 3 P"], b: Float[Array, "... 3 P"]) -> Float[Array, "... 1 P"]:
    x, y, z = jnp.split(a * b, 3, axis=-2)
    return x + y + z


def cross(a: Float[Array, "... 3 P"], b: Float[Array, "... 3 P"]) -> Float[Array, "... 3 P"]:
    return jnp.cross(a, b, axis=-2)


def combine(weights: Float[Array, "4 P"], points: Float[Array, "4 3 P"]) -> Float[Array, "3 P"]:
    """The weighted sum of each pair's four points."""
    a, b, c, d = jnp.unstack(weights[:, None] * points)
    return (a + b) + (c + d)


def ratio(numerator: Array, denominator: Array) -> Array:
    """A projection's coefficient: zero where the direction, and so both arguments, vanish."""
    return numerator / jnp.where(denominator > 0, denominator, 1.0)
