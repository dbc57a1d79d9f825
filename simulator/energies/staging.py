"""Chain rules with a stop in the middle, for energies that depend on F through a few numbers.

Left alone, the stiffness takes nine complex steps through all of a material's formula, and XLA
copies that formula into each of its 81 entries. Here the formula's own partial derivatives are
computed once and stored, which runs two to five times as fast. The results are the same.
"""

from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jax.custom_derivatives import SymbolicZero
from jaxtyping import Array, Float

from ... import derivatives
from .tets import contract, unfused

PerTet = Callable[[Any, Float[Array, "3 m"]], Array]
"""A function of some coefficients and of three numbers for each tet. No tet affects another."""


def staged(density: PerTet) -> PerTet:
    """The same density, with stored first and second derivatives in its three numbers."""

    def first(coefficients: Any, x: Array) -> Float[Array, "3 m"]:
        return jax.grad(lambda x: density(coefficients, x).sum())(x)

    def second(coefficients: Any, x: Array) -> Float[Array, "3 3 m"]:
        def along(step: Array) -> Array:
            return derivatives.directional(lambda x: first(coefficients, x), x, step)[1]

        return unfused(jax.vmap(along)(jnp.broadcast_to(jnp.eye(3)[:, :, None], (3, *x.shape))))

    return _with_partials(density, _with_partials(lambda *both: unfused(first(*both)), second))


def _with_partials(function: PerTet, partials: PerTet) -> PerTet:
    def rule(primals: tuple, tangents: tuple) -> tuple[Array, Array]:
        (coefficients, x), value = primals, result(*primals)
        changes, step = jax.tree.map(lambda t: None if isinstance(t, SymbolicZero) else t, tangents)
        terms = []
        if step is not None:
            step = step if value.ndim == 1 else step[:, None]
            terms.append(contract(partials(coefficients, x), step, axis=0))
        if jax.tree.leaves(changes):
            varies = jax.tree.map(lambda _, change: change is not None, coefficients, changes)
            moving, still = eqx.partition(coefficients, varies)
            _, change = jax.jvp(lambda c: function(eqx.combine(c, still), x), [moving], [changes])
            terms.append(change)
        return value, sum(terms[1:], terms[0])

    result: Any = jax.custom_jvp(function)
    result.defjvp(rule, symbolic_zeros=True)
    return result
