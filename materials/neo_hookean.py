"""Neo-Hookean rubber."""

from typing import Any, Self

from jaxtyping import Array

from .material import InvariantMaterial, elastic_constants, lame_from_elastic


class StableNeoHookean(InvariantMaterial):
    """mu/2 (I1 - 3) - mu (J - 1) + (lambda + mu)/2 (J - 1)^2, defined under inversion too.

    From Smith, de Goes and Kim, "Stable Neo-Hookean Flesh Simulation" (2018). Adding mu to
    Lamé's lambda makes it agree with Hooke's law at rest.
    """

    young: Array
    poisson: Array

    def __init__(self, young: Any, poisson: Any) -> None:
        self.young, self.poisson = elastic_constants(young, poisson)

    @classmethod
    def from_elastic(cls, young: Any, poisson: Any) -> Self:
        """The material with this Young's modulus, in Pa, and Poisson's ratio."""
        return cls(young, poisson)

    def energy_of_invariants(self, I1: Array, I2: Array, J: Array) -> Array:
        mu, lam = self.lame_parameters()
        return mu / 2 * (I1 - 3) - mu * (J - 1) + (lam + mu) / 2 * (J - 1) ** 2

    def lame_parameters(self) -> tuple[Array, Array]:
        return lame_from_elastic(self.young, self.poisson)
