"""A fine surface that rides on a coarse mesh."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike


@dataclass(frozen=True, eq=False)
class Skin:
    """`triangles` whose k vertices each blend four of a mesh's: `corners` by `weights` (k, 4).

    It is for display only, and takes no part in contact.
    """

    triangles: np.ndarray
    corners: np.ndarray
    weights: np.ndarray

    def follow(self, positions: ArrayLike) -> np.ndarray:
        """The skin's vertices (..., k, 3) when the mesh's are at `positions` (..., n, 3)."""
        return np.einsum(
            "kc,...kcx->...kx", self.weights, np.asarray(positions)[..., self.corners, :]
        )
