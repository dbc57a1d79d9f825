"""Things that bodies touch but cannot move."""

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from typing import Any


@dataclass(frozen=True, eq=False)
class Plane:
    """The half-space behind `point`; bodies stay on the side that `normal` points to."""

    point: Any = (0.0, 0.0, 0.0)
    normal: Any = (0.0, 0.0, 1.0)
    friction: Any = 0.5
    _: KW_ONLY
    name: str | None = None


@dataclass(frozen=True, eq=False)
class Obstacle:
    """A triangle mesh, open or closed. `path(time)` is its displacement, (3,) or (n, 3)."""

    vertices: Any
    triangles: Any
    friction: Any = 0.5
    _: KW_ONLY
    path: Callable[[Any], Any] | None = None
    name: str | None = None
