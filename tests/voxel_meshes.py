"""Bodies with corners and gaps whose geometry is known exactly."""

import numpy as np

from hydrostat.geometry import Mesh, shapes
from hydrostat.geometry.topology import drop_unused


def carved(size, cells, remove):
    """A box without the tets at whose centroids `remove(x, y, z)` holds."""
    box = shapes.box(size, cells)
    return Mesh(*drop_unused(box.vertices, box.tets[~remove(*box.centroids.T)]))


def tuning_fork():
    """Two prongs, y < 0.4 and y > 0.6, joined where x < 0.4."""
    return carved((2, 1, 0.2), (20, 10, 2), lambda x, y, z: (x > 0.4) & (np.abs(y - 0.5) < 0.1))
