"""A symmetric matrix of 3x3 blocks: the mesh's fixed pattern, plus the contacts of the moment."""

from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jax.custom_batching import custom_vmap
from jaxtyping import Array, Bool, Float, Int

Vectors = Float[Array, "N 3"]


class Sparsity(eqx.Module):
    """The part of the pattern that never changes."""

    edges: Int[Array, "E 2"]
    free: Bool[Array, " N"]
    """The unknowns. Solvers return zero for the other vertices."""
    rest: Vectors
    """Guides the elimination order."""
    groups: Int[Array, "groups width"] | None = None
    """For `dense_blocks`, if the device is to use them."""


class PairBlocks(NamedTuple):
    """Dense blocks that each couple four vertices; those past `count` are zero."""

    vertices: Int[Array, "P 4"]
    blocks: Float[Array, "P 12 12"]
    count: Int[Array, ""]  # pyright: ignore[reportIncompatibleMethodOverride]

    def times(self, vectors: Vectors) -> Vectors:
        def product() -> Vectors:
            gathered = vectors[self.vertices]
            local = self.blocks @ gathered.reshape(len(gathered), 12, -1)
            return jnp.zeros_like(vectors).at[self.vertices].add(local.reshape(gathered.shape))

        return lax.cond(self.count > 0, product, lambda: jnp.zeros_like(vectors))

    def traces(self, nodes: int) -> Float[Array, " N"]:
        """Of each node's own block."""

        def summed() -> Array:
            own = jnp.diagonal(self.blocks, axis1=1, axis2=2).reshape(-1, 4, 3).sum(axis=2)
            return jnp.zeros(nodes).at[self.vertices].add(own)

        return lax.cond(self.count > 0, summed, lambda: jnp.zeros(nodes))


class Matrix(NamedTuple):
    """`edges[e]` is the block at (i, j) for edge e = (i, j). A term leaves out what it lacks."""

    diagonal: Float[Array, "N 3 3"] | float = 0.0
    edges: Float[Array, "E 3 3"] | float = 0.0
    pairs: tuple[PairBlocks, ...] = ()

    def plus(self, other: "Matrix") -> "Matrix":
        return Matrix(
            self.diagonal + other.diagonal, self.edges + other.edges, self.pairs + other.pairs
        )

    def own_blocks(self) -> Float[Array, "N 3 3"]:
        """The whole block diagonal, the contacts' share included."""
        blocks = jnp.asarray(self.diagonal)
        for pairs in self.pairs:
            own = jnp.einsum("paiaj->paij", pairs.blocks.reshape(-1, 4, 3, 4, 3))
            blocks = blocks.at[pairs.vertices].add(own)
        return blocks

    def times(self, sparsity: Sparsity, vectors: Vectors) -> Vectors:
        """The product with (N, 3), or with many at once as (N, 3, k)."""
        diagonal, edges = jnp.asarray(self.diagonal), jnp.asarray(self.edges)
        i, j = sparsity.edges.T
        product = apply_blocks(diagonal, vectors)
        product = product.at[i].add(apply_blocks(edges, vectors[j]))
        product = product.at[j].add(apply_blocks(edges.swapaxes(1, 2), vectors[i]))
        return sum((pairs.times(vectors) for pairs in self.pairs), product)


@custom_vmap
def times_side_by_side(matrix: Matrix, sparsity: Sparsity, vectors: Vectors) -> Vectors:
    """`matrix.times`; under `vmap` the batch goes in the last axis, where it is vectorised."""
    return matrix.times(sparsity, vectors)


@times_side_by_side.def_vmap
def _batched(_: int, batched: list, matrix: Matrix, sparsity: Sparsity, vectors: Array) -> tuple:
    if any(jax.tree.leaves(batched[:2])):
        axes = jax.tree.map(lambda flag: 0 if flag else None, batched)
        return jax.vmap(Matrix.times, axes)(matrix, sparsity, vectors), True
    return jnp.moveaxis(matrix.times(sparsity, jnp.moveaxis(vectors, 0, -1)), -1, 0), True


def apply_blocks(blocks: Float[Array, "k 3 3"], vectors: Float[Array, "k 3 ..."]) -> Array:
    blocks = blocks.reshape(*blocks.shape, *[1] * (vectors.ndim - 2))
    a, b, c = (blocks[:, :, k] * vectors[:, k, None] for k in range(3))
    return a + b + c
