"""The materials of all tets."""

import itertools
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from ...materials.material import Entries, Material


class Elasticity(eqx.Module):
    """A material for each body. Each of its coefficients is one number, or one per tet."""

    materials: tuple[Material, ...]
    counts: tuple[int, ...] = eqx.field(static=True)

    def density(self, F: Entries) -> Float[Array, " m"]:
        return self._per_tet(lambda material, F: material.energy_of_entries(F), F)

    def lame_parameters(self) -> tuple[Float[Array, " m"], Float[Array, " m"]]:
        return self._per_tet(lambda material, _: material.lame_parameters(), None)

    def _per_tet(self, function: Callable[[Material, Any], Any], arrays: Any) -> Any:
        results = [
            jax.vmap(function, axis_size=tets.stop - tets.start)(
                material, jax.tree.map(lambda array, tets=tets: array[tets], arrays)
            )
            for material, tets in self._runs()
        ]
        return jax.tree.map(lambda *parts: jnp.concatenate(parts), *results)

    def _runs(self) -> Iterator[tuple[Material, slice]]:
        """Neighbouring bodies of one kind of material share a kernel, with coefficients per tet."""
        start = 0
        bodies = zip(self.materials, self.counts, strict=True)
        for _, run in itertools.groupby(bodies, lambda body: jax.tree.structure(body[0])):
            materials, counts = zip(*run, strict=True)
            yield _joined(materials, counts), slice(start, start + sum(counts))
            start += sum(counts)


def _joined(materials: Sequence[Material], counts: Sequence[int]) -> Material:
    def join(*values: Array) -> Array:
        spread = (jnp.broadcast_to(v, (n,)) for v, n in zip(values, counts, strict=True))
        return jnp.concatenate(list(spread))

    return jax.tree.map(join, *materials)
