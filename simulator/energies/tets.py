"""Linear tetrahedra: from positions to deformation gradients, and from stresses back to vertices.

Arrays keep the tets in their last axis, so that XLA vectorises across them.
"""

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int

from ...materials.material import Entries
from ..linear.matrix import Matrix, Sparsity, Vectors

Tensors = Float[Array, "3 3 m"]
Tangents = Float[Array, "3 3 3 3 m"]

_STARTS, _ENDS = np.triu_indices(4, 1)
SYMMETRIC = ((0, 0), (1, 1), (2, 2), (0, 1), (1, 2), (0, 2))
"""The order in which a symmetric tensor's six entries are listed."""


class Tets(eqx.Module):
    corners: Int[Array, "4 m"]
    """Ascending within each tet, so that its edges run the same way as the matrix's."""
    gradients: Float[Array, "4 3 m"]
    """Of the corners' shape functions: F is the sum of position x gradient."""
    volumes: Float[Array, " m"]
    edges: Int[Array, "6 m"]
    """Each tet's edges, as indices into those of the `Sparsity`."""

    def deformation(self, x: Vectors) -> Tensors:
        points = x.at[self.corners].get(mode="clip").swapaxes(1, 2)
        spans = points[1:] - points[:1]
        return contract(spans.swapaxes(0, 1)[:, :, None], self.gradients[None, 1:], axis=1)

    def gradient(self, stress: Tensors, vertices: int) -> Vectors:
        """The energy's gradient, from its density's with respect to F."""
        local = contract(stress[None], self.gradients[:, None], axis=2) * self.volumes[None, None]
        return jnp.zeros((vertices, 3)).at[self.corners].add(local.swapaxes(1, 2))

    def stiffness(self, tangent: Tangents, sparsity: Sparsity) -> Matrix:
        """The energy's Hessian, from its density's with respect to F."""
        left, right = self.gradients[_STARTS] * self.volumes[None, None], self.gradients[_ENDS]
        half = contract(unfused(tangent)[None], right[:, None, None, None], axis=4)
        blocks = unfused(contract(half, left[:, None, :, None], axis=2))
        edges = (
            jnp.zeros((len(sparsity.edges), 3, 3)).at[self.edges].add(jnp.moveaxis(blocks, 3, 1))
        )
        # A translation costs no energy, so each row of blocks sums to zero.
        i, j = sparsity.edges.T
        diagonal = jnp.zeros((len(sparsity.free), 3, 3)).at[i].add(-edges)
        return Matrix(diagonal.at[j].add(-edges.swapaxes(1, 2)), edges)


def build_tets(rest: np.ndarray, tets: np.ndarray) -> tuple[Tets, np.ndarray]:
    """The elements, and the edges (E, 2) that they couple."""
    corners = np.sort(tets, axis=1)
    spans = rest[corners[:, 1:]] - rest[corners[:, :1]]
    gradients = np.linalg.inv(spans).swapaxes(1, 2)
    gradients = np.concatenate([-gradients.sum(axis=1, keepdims=True), gradients], axis=1)
    keys = corners.T[_STARTS].astype(np.int64) * len(rest) + corners.T[_ENDS]
    keys, edge = np.unique(keys, return_inverse=True)
    elements = Tets(
        corners=jnp.asarray(corners.T.astype(np.int32)),
        gradients=jnp.asarray(gradients.transpose(1, 2, 0)),
        volumes=jnp.asarray(np.abs(np.linalg.det(spans)) / 6),
        edges=jnp.asarray(edge.reshape(6, -1).astype(np.int32)),
    )
    return elements, np.transpose(np.divmod(keys, len(rest))).astype(np.int32)


def contract(a: Array, b: Array, axis: int) -> Array:
    """The product summed over an axis of three, in a form that XLA fuses into one loop."""
    x, y, z = (p * q for p, q in zip(*(jnp.unstack(f, axis=axis) for f in (a, b)), strict=True))
    return x + y + z


def unfused(array: Array) -> Array:
    """The same array, which XLA must write out before anything reads it.

    Fused with a transposition or a concatenation, a kernel is not vectorised and takes up to ten
    times as long. A branch prevents the fusion; on the CPU `lax.optimization_barrier` does not.
    """
    return lax.cond(jnp.isnan(array.ravel()[0]), lambda a: a * jnp.nan, lambda a: a, array)


def entries(F: Tensors) -> Entries:
    return [list(jnp.unstack(row)) for row in jnp.unstack(F)]


def cauchy_green(F: Entries) -> list[Array]:
    """The six entries of F^T F."""
    return [F[0][i] * F[0][j] + F[1][i] * F[1][j] + F[2][i] * F[2][j] for i, j in SYMMETRIC]
