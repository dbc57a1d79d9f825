"""What every material is: an energy density."""

from collections.abc import Sequence
from typing import Any

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Float

from .. import derivatives
from .numbers import number, positive

Entries = Sequence[Sequence[Array]]
"""A 3x3 matrix as nested lists, so that each entry can be an array of its own over all tets."""


class Material(eqx.Module):
    """An energy per rest volume. Subclass it, give the coefficients as fields, write `energy`."""

    def energy(self, F: Float[Array, "3 3"]) -> Float[Array, ""]:
        """The energy density at the deformation gradient `F`, in J/m^3."""
        raise NotImplementedError(f"{type(self).__name__} must define energy(self, F).")

    def energy_of_entries(self, F: Entries) -> Float[Array, ""]:
        """The same; written on the entries alone, it compiles to kernels five times as fast."""
        return self.energy(jnp.array(F))

    def lame_parameters(self) -> tuple[Array, Array]:
        """The shear modulus and Lamé's lambda at rest, which scale contact and damping."""
        hessian = derivatives.hessian(self.energy)(jnp.eye(3))
        return hessian[0, 1, 0, 1], hessian[0, 0, 1, 1]


class InvariantMaterial(Material):
    """An isotropic material, written in I1 = tr C, I2 = |cof F|^2 and J = det F."""

    def energy_of_invariants(self, I1: Array, I2: Array, J: Array) -> Array:
        raise NotImplementedError

    def energy(self, F: Float[Array, "3 3"]) -> Float[Array, ""]:
        return self.energy_of_entries([list(row) for row in jnp.asarray(F)])

    def energy_of_entries(self, F: Entries) -> Float[Array, ""]:
        cofactors = [_cross(F[(i + 1) % 3], F[(i + 2) % 3]) for i in range(3)]
        J = F[0][0] * cofactors[0][0] + F[0][1] * cofactors[0][1] + F[0][2] * cofactors[0][2]
        return self.energy_of_invariants(_squared_norm(F), _squared_norm(cofactors), J)


def elastic_constants(young: Any, poisson: Any) -> tuple[Any, Any]:
    """Young's modulus and Poisson's ratio, checked; each is one number or one per tet."""
    return positive(young, "Young's modulus `young`", shapes=None), number(
        poisson,
        "Poisson's ratio `poisson`",
        shapes=None,
        valid=lambda ratio: (ratio > -1) & (ratio < 0.5),
        expected="above -1 and below 0.5 (0.49 is nearly incompressible)",
    )


def lame_from_elastic(young: Any, poisson: Any) -> tuple[Any, Any]:
    """The shear modulus and Lamé's first parameter."""
    return young / (2 * (1 + poisson)), young * poisson / ((1 + poisson) * (1 - 2 * poisson))


def _cross(a: Sequence[Array], b: Sequence[Array]) -> list[Array]:
    return [a[j] * b[k] - a[k] * b[j] for j, k in ((1, 2), (2, 0), (0, 1))]


def _squared_norm(matrix: Entries) -> Array:
    first, *others = (entry * entry for row in matrix for entry in row)
    return sum(others, first)
