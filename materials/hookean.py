"""Hooke's law on a strain that ignores rotation."""

import jax.numpy as jnp
from jaxtyping import Array

from .material import LameMaterial
from .stretches import sum_of_stretches

_CRUSHED = 0.6
"""Just above 1 / sqrt(3), where plain StVK's resistance to compression peaks."""


class StVK(LameMaterial):
    """Saint Venant-Kirchhoff: mu |E|^2 + lam/2 (tr E)^2, in Green's strain E = (C - I) / 2.

    That alone collapses under pressure, and is content with its mirror image. So a tet below 0.6
    of its volume also pays (mu + lam/2) (0.6 - J)^3, which turns an inverted one back.
    """

    def energy_of_invariants(self, I1: Array, I2: Array, J: Array) -> Array:
        squared_strain, trace = (I1 * (I1 - 2) - 2 * I2 + 3) / 4, (I1 - 3) / 2
        crushing = (self.mu + self.lam / 2) * jnp.where(J < _CRUSHED, _CRUSHED - J, 0.0) ** 3
        return self.mu * squared_strain + self.lam / 2 * trace**2 + crushing


class Corotated(LameMaterial):
    """mu |S - I|^2 + lam/2 tr^2(S - I), where F = R S and R is a rotation.

    It is defined under inversion, with a kink where the two smallest stretches sum to zero.
    """

    def energy_of_invariants(self, I1: Array, I2: Array, J: Array) -> Array:
        trace = sum_of_stretches(I1, I2, J)
        return self.mu * (I1 - 2 * trace + 3) + self.lam / 2 * (trace - 3) ** 2
