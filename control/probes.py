"""The place that a goal is about: a body, a part of it, or a point that rides in it."""

from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ..geometry.errors import as_vector, place
from ..materials.numbers import is_traced
from ..simulator import World


@dataclass(frozen=True, eq=False)
class Probe:
    vertices: np.ndarray
    weights: Any
    """Sum to one: shares of the mass, or a point's barycentric coordinates."""
    size: float
    """The longest side of the whole body."""
    name: str

    def mean(self, vectors: Float[Array, "n 3"]) -> Float[Array, " 3"]:
        # Dense weights make the Hessian's many directions one matrix product, not a scatter.
        return jnp.zeros(len(vectors)).at[self.vertices].set(self.weights) @ vectors


def probe(world: World, body: Any = 0, part: Any = None, point: Any = None) -> Probe:
    """`part` is a name, a mask or indices in the body's mesh; `point` is in its rest coordinates."""
    if not isinstance(world, World):
        raise TypeError(f"A goal's first argument must be the World, not {type(world).__name__}.")
    vertices, index = world.vertices(body, part), world.index(body)
    mesh, name = world.bodies[index].mesh, world.assembly.names[index]
    size = float(mesh.extent.max())
    if point is None:
        if not len(vertices):
            raise ValueError(f"The part of {name!r} that a goal is about has no vertices.")
        masses = world.masses
        masses = (masses if is_traced(masses) else np.asarray(masses))[vertices]
        return Probe(vertices, masses / masses.sum(), size, part if isinstance(part, str) else name)
    if part is not None:
        raise ValueError("A goal is about a part or about a point, not both.")
    point = as_vector(point, "point")
    tet, weights = mesh.locate(point)
    if weights.min() < -0.5:
        raise ValueError(
            f"The point {place(point)} is outside {name!r}; give it in rest coordinates."
        )
    return Probe(vertices[mesh.tets[tet]], weights, size, f"{name} at {place(point)}")
