"""What the solvers ask of an energy."""

from typing import Self

import equinox as eqx
import jax
from jaxtyping import Array, Float

from ..linear.matrix import Matrix, Vectors


class Term(eqx.Module):
    """An energy of the positions `x` at the end of a step."""

    def energy(self, x: Vectors) -> Float[Array, ""]:
        raise NotImplementedError

    def gradient(self, x: Vectors) -> Vectors:
        return jax.grad(self.energy)(x)

    def stiffness(self, x: Vectors, shift: Array | None = None) -> Matrix:
        """The Hessian: exact with no `shift`, and nearer to semidefinite as that grows from 0."""
        raise NotImplementedError

    def prepared(self, x: Vectors) -> Self:
        """The term as Newton's method carries it from `x`, with any unknowns of its own."""
        return self

    def advanced(self, x: Vectors, change: Vectors) -> Self:
        """The term after a Newton step from `x`."""
        return self


class ContactTerm(Term):
    """An energy between two things, whose forces are reported."""

    def pair_forces(self, x: Vectors, things: int) -> Float[Array, "things things 3"]:
        """`[i, j]` is the force on thing i from thing j."""
        raise NotImplementedError
