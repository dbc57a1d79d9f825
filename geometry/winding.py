"""Whether points are inside a closed surface."""

import numpy as np

from .boxes import bounds, overlapping

# Rays go up in these sheared coordinates: a direction that no mesh's edges line up with.
_SHEAR = np.array([[1, 0, 0], [0, 1, 0], [0.0137 * 2**0.5, 0.0113 * 3**0.5, 1]])


def winding_numbers(corners: np.ndarray, points: np.ndarray) -> np.ndarray:
    """How often the outward triangles `corners` (k, 3, 3) wrap each point: 1 inside, 0 outside."""
    corners, points = corners @ _SHEAR, points @ _SHEAR
    rays = bounds(points[:, None])
    rays[:, 1, 2] = np.maximum(points[:, 2], corners[..., 2].max())
    point, triangle = overlapping(rays, bounds(corners))
    x, y, z = (corners[triangle] - points[point, None]).T
    areas = x[[1, 2, 0]] * y[[2, 0, 1]] - y[[1, 2, 0]] * x[[2, 0, 1]]
    facing = (areas > 0).all(axis=0).astype(int) - (areas < 0).all(axis=0)
    overhead = facing * (areas * z).sum(axis=0) > 0
    return np.bincount(point, facing * overhead, len(points)).astype(int)
