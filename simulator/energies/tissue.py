"""The energies that live in the tets, summed as densities and assembled once."""

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from ... import derivatives
from ...materials.material import Entries
from ..linear.matrix import Matrix, Sparsity, Vectors
from .damping import Damping
from .elasticity import Elasticity
from .muscle import Tension
from .term import Term
from .tets import Tangents, Tensors, Tets, entries, unfused


class Tissue(Term):
    tets: Tets
    sparsity: Sparsity
    elasticity: Elasticity
    damping: Damping | None
    muscles: Tension | None

    def energy(self, x: Vectors) -> Float[Array, ""]:
        F = entries(self.tets.deformation(x))
        return self.tets.volumes @ _density((self.elasticity, self.damping, self.muscles), F)

    def stress(self, F: Tensors) -> Tensors:
        """The first Piola-Kirchhoff stress."""
        return jnp.array(_stress((self.elasticity, self.damping, self.muscles), entries(F)))

    def gradient(self, x: Vectors) -> Vectors:
        return self.tets.gradient(self.stress(self.tets.deformation(x)), len(x))

    def stiffness(self, x: Vectors, shift: Array | None = None) -> Matrix:
        F = self.tets.deformation(x)
        tangent = _tangent((self.elasticity, self.damping), F)
        if self.muscles is not None:
            tangent = tangent + self.muscles.tangent(F)
        if shift is not None:
            load = lax.cond(shift > 0, lambda: self.load(F), lambda: jnp.zeros(F.shape[2]))
            tangent += jnp.eye(9).reshape(3, 3, 3, 3, 1) * (shift * load).reshape(1, 1, 1, 1, -1)
        return self.tets.stiffness(tangent, self.sparsity)

    def load(self, F: Tensors) -> Float[Array, " m"]:
        """Negative curvature is of the order of the stress, so a shift can spare unloaded tets."""
        stress = jnp.sqrt(jnp.sum(self.stress(F) ** 2, axis=(0, 1)))
        shear = self.elasticity.lame_parameters()[0]
        return stress + jnp.clip(stress.mean(), 1e-8 * shear, 0.02 * shear)


_Densities = tuple[Elasticity | Damping | Tension | None, ...]


def _density(parts: _Densities, F: Entries) -> Float[Array, " m"]:
    first, *others = (part.density(F) for part in parts if part is not None)
    return sum(others, first)


def _stress(parts: _Densities, F: Entries) -> Entries:
    return jax.grad(lambda F: _density(parts, F).sum())(F)


def _tangent(parts: _Densities, F: Tensors) -> Tangents:
    """A complex step of the stress along each entry of F, in all tets at once."""

    def along(step: Tensors) -> Entries:
        return derivatives.directional(lambda F: _stress(parts, F), entries(F), entries(step))[1]

    basis = jnp.broadcast_to(jnp.eye(9).reshape(9, 3, 3, 1), (9, *F.shape))
    rows = [entry for row in jax.vmap(along)(basis) for entry in row]
    return unfused(jnp.stack(rows)).reshape(3, 3, *F.shape)
