"""How strongly each segment of a fiber acts on each tet."""

import numpy as np

from ..geometry import Mesh
from ..geometry.errors import place
from ..geometry.geodesics import distances_within
from ..geometry.lines import inside_share
from .fibers import Fiber

SMALLEST_WEIGHT = 1e-3


def fiber_weights(mesh: Mesh, fiber: Fiber) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The weights exp(-g^2 / radius^2) as (tets, segments, weights), sorted by tet.

    g is the distance from a tet's centroid to a segment through the body, so a fiber in one leg
    does not pull the next across a gap. Weights under `SMALLEST_WEIGHT` are left out.
    """
    check_inside(mesh, fiber)
    ends = np.stack([fiber.points[:-1], fiber.points[1:]], axis=1)
    reach = fiber.radius * np.sqrt(-np.log(SMALLEST_WEIGHT))
    tets, segments, distances = distances_within(mesh, ends, reach)
    idle = np.setdiff1d(np.arange(fiber.num_segments), segments)
    if len(idle):
        middle = ends[idle[0]].mean(axis=0)
        size = np.cbrt(6 * mesh.volumes[mesh.locate(middle)[0]])
        raise ValueError(
            f"Segment {idle[0]} of the fiber, at {place(middle)}, reaches no tet: its radius of "
            f"{fiber.radius:.3g} is too small for the mesh. Raise it to about {size:.2g}, "
            "or use a finer mesh."
        )
    return tets, segments, np.exp(-((distances / fiber.radius) ** 2))


def check_inside(mesh: Mesh, fiber: Fiber) -> None:
    """Refuse a fiber unless all of it is in the mesh or on its surface."""
    points = fiber.points
    share = inside_share(mesh, points[:-1], points[1:])
    if (share == 1).all():
        return
    outside = np.flatnonzero(~mesh.contains(points))
    if len(outside):
        raise ValueError(
            f"Point {outside[0]} of the fiber, {place(points[outside[0]])}, is outside its body, "
            f"which spans {place(mesh.vertices.min(axis=0))} to {place(mesh.vertices.max(axis=0))}."
            " Move it inside; if you moved or scaled the mesh, do the same to the fiber."
        )
    k = np.argmax(share < 1)
    raise ValueError(
        f"The fiber goes outside its body at "
        f"{place(points[k] + share[k] * (points[k + 1] - points[k]))}, between its points {k} and "
        f"{k + 1}. Add points there, so that it follows the body."
    )
