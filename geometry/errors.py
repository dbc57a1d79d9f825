"""This folder's errors, the limits that raise them, and the words that they share."""

import numpy as np
from numpy.typing import ArrayLike

MAX_TETS = 2_000_000
MAX_FILE_BYTES = 256 * 2**20


class MeshError(ValueError):
    """A mesh, or a file meant to hold one, cannot be used."""


class MeshWarning(UserWarning):
    """A mesh can be used, but is probably not what its owner meant."""


def listing(noun: str, indices: ArrayLike, plural: str | None = None) -> str:
    """Name the first few culprits: "tet 4", or "tets 4, 7, 9 and 12 more"."""
    indices = np.ravel(indices)
    if len(indices) == 1:
        return f"{noun} {indices[0]}"
    rest = f" and {len(indices) - 3} more" if len(indices) > 3 else ""
    return f"{plural or noun + 's'} {', '.join(map(str, indices[:3]))}{rest}"


def place(point: ArrayLike) -> str:
    """A point as it appears in messages."""
    return "(" + ", ".join(f"{value + 0.0:.4g}" for value in np.ravel(point)) + ")"
