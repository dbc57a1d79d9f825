"""Muscle fibers."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from jax.core import Tracer
from numpy.typing import ArrayLike

from ..geometry.arguments import as_points, as_positive, as_vector
from ..geometry.errors import place


@dataclass(frozen=True, eq=False, init=False)
class Fiber:
    """A muscle along the polyline `points` (k, 3), in the mesh's coordinates.

    Each of its k - 1 segments has an activation in [-1, 1], which times `strength` is its stress
    in Pa; positive contracts. The stress fades as exp(-(distance / radius)^2) through the body.
    `strength` may be traced by JAX; the points and the radius may not.
    """

    points: np.ndarray
    radius: float
    strength: Any

    def __init__(self, points: ArrayLike, radius: float, strength: Any) -> None:
        points = as_points(points, "A fiber's points")
        points.flags.writeable = False
        if len(points) < 2:
            raise ValueError(f"A fiber needs at least two points, not {len(points)}.")
        lengths = np.linalg.norm(np.diff(points, axis=0), axis=1)
        if lengths[shortest := lengths.argmin()] <= 1e-12 * lengths.max():
            raise ValueError(
                f"A fiber's points {shortest} and {shortest + 1} are both at "
                f"{place(points[shortest])}, so their segment has no direction; remove one."
            )
        _check_strength(strength)
        radius = as_positive(radius, "A fiber's radius")
        vars(self).update(points=points, radius=radius, strength=strength)

    @property
    def num_segments(self) -> int:
        """The number of its activations."""
        return len(self.points) - 1

    @property
    def directions(self) -> np.ndarray:
        """The unit vector along each segment, (k - 1, 3)."""
        steps = np.diff(self.points, axis=0)
        return steps / np.linalg.norm(steps, axis=1, keepdims=True)

    def translated(self, offset: ArrayLike) -> "Fiber":
        """Moved by `offset`, to follow a mesh that was."""
        return Fiber(self.points + as_vector(offset, "offset"), self.radius, self.strength)


def _check_strength(strength: Any) -> None:
    if isinstance(strength, Tracer):
        valid = np.ndim(strength) == 0
    else:
        value = np.asarray(strength)
        valid = value.ndim == 0 and value.dtype.kind in "iuf" and 0 <= value < np.inf
    if not valid:
        raise ValueError(
            f"A fiber's strength must be one finite stress in Pa, zero or more, not {strength!r}."
        )
