"""LAPACK's banded Cholesky factorisation, which is the fastest for slender bodies."""

from functools import cached_property

import numpy as np
from numpy.lib.stride_tricks import as_strided
from scipy.linalg import blas, lapack


class Band:
    """Lower band storage, for vertices already numbered in their order of elimination."""

    def __init__(self, vertices: int, bandwidth: int) -> None:
        self.unknowns, self.width = 3 * vertices, 3 * bandwidth + 2
        self.size = self.unknowns * (self.width + 1)
        self.cost = float(self.unknowns * self.width**2)

    def places(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """Where the blocks at these vertices lie in the storage, (k, 3, 3), or their transposes."""
        row = 3 * rows[:, None, None] + np.arange(3)[:, None]
        column = 3 * columns[:, None, None] + np.arange(3)
        return np.maximum(row, column) + self.width * np.minimum(row, column)

    def factor(self, storage: np.ndarray) -> "_Factor":
        """Factors the matrix in `storage` in place. Raises LinAlgError unless it is definite."""
        band = storage.reshape(self.unknowns, -1).T
        if lapack.dpbtrf(band, lower=True, overwrite_ab=True)[1]:
            raise np.linalg.LinAlgError("The matrix is not positive definite.")
        return _Factor(band)


class _Factor:
    def __init__(self, band: np.ndarray) -> None:
        self._band = band

    def solve(self, x: np.ndarray) -> np.ndarray:
        """The solution for `x`, (unknowns, right-hand sides), which it may overwrite."""
        if x.shape[1] < 12:
            return lapack.dpbtrs(self._band, x, lower=True)[0]
        # LAPACK takes right-hand sides one by one; in blocks they are four times as fast.
        for own, later, top, side in self._blocks:
            _divide(x[own], top, transposed=True)
            x[later] -= side @ x[own]
        for own, later, top, side in reversed(self._blocks):
            x[own] -= side.T @ x[later]
            _divide(x[own], top, transposed=False)
        return x

    @cached_property
    def _blocks(self) -> list[tuple[slice, slice, np.ndarray, np.ndarray]]:
        """The factor as a block bidiagonal matrix."""
        width, size = self._band.shape[0] - 1, self._band.shape[1]
        dense = as_strided(self._band, (size, size), (8, 8 * width))
        in_band = np.triu(np.ones((width, width)))
        blocks = []
        for start in range(0, size, width):
            own, later = slice(start, start + width), slice(start + width, start + 2 * width)
            side = dense[later, own]
            side = side * in_band[: side.shape[0], : side.shape[1]]
            blocks.append((own, later, np.asfortranarray(dense[own, own]), side))
        return blocks


def _divide(rows: np.ndarray, lower: np.ndarray, *, transposed: bool) -> None:
    """In place; to BLAS, row-major right-hand sides are a matrix to divide from the right."""
    blas.dtrsm(1.0, lower, rows.T, side=1, lower=True, trans_a=transposed, overwrite_b=True)
