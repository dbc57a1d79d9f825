"""Straight lines in a mesh: which stretches of them are inside it."""

import numpy as np

from .boxes import bounds, overlapping
from .measures import barycentric, dot
from .mesh import ON_SURFACE, Mesh


def inside_stretches(
    mesh: Mesh, starts: np.ndarray, ends: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Every stretch of a segment that is in the mesh or on its surface, in order.

    Returns the segment's index, and the shares of its length at which it enters and leaves.
    """
    corners = mesh.vertices[mesh.tets]
    line, tet = overlapping(
        bounds(np.stack([starts, ends], axis=1)),
        bounds(corners, 4 * ON_SURFACE * np.ptp(corners, axis=1)),
    )
    first, last = (barycentric(corners[tet], end[line]) + ON_SURFACE for end in (starts, ends))
    crossing = first / np.where(first == last, 1, first - last)
    enter = np.where(first < 0, crossing, 0).max(axis=1)
    leave = np.where(last < 0, crossing, 1).min(axis=1)
    hit = (enter <= leave) & ~((first < 0) & (last < 0)).any(axis=1)
    order = np.flatnonzero(hit)[np.lexsort((enter[hit], line[hit]))]
    line, enter, leave = line[order], enter[order], leave[order]
    # Laying the lines end to end, with gaps between, lets one pass merge the pieces of all.
    reached = np.maximum.accumulate(leave + 2 * line)
    fresh = np.flatnonzero(enter + 2 * line > np.append(-1, reached)[:-1])
    return line[fresh], enter[fresh], np.maximum.reduceat(leave, fresh)


def inside_share(mesh: Mesh, starts: np.ndarray, ends: np.ndarray) -> np.ndarray:
    """How far each segment runs before it first leaves the mesh: exactly 1 if it never does."""
    line, enter, leave = inside_stretches(mesh, starts, ends)
    share = np.zeros(len(starts))
    share[line[enter == 0]] = leave[enter == 0]
    return share


class Sight:
    """Tests lines of sight by walking from tet to tet, so even a cut of no width blocks them."""

    def __init__(self, mesh: Mesh) -> None:
        corners = mesh.vertices[mesh.tets]
        slopes = np.linalg.inv(corners[:, 1:] - corners[:, :1]).transpose(0, 2, 1)
        self.slopes = np.concatenate([-slopes.sum(axis=1, keepdims=True), slopes], axis=1)
        self.mesh = mesh

    def clear(self, tets: np.ndarray, starts: np.ndarray, ends: np.ndarray) -> np.ndarray:
        """Whether each line stays in the mesh. It starts strictly inside the given tet."""
        arrived = np.zeros(len(tets), bool)
        walking, course = np.arange(len(tets)), ends - starts
        # A line meets no tet twice, which bounds the walk.
        for _ in self.mesh.tets:
            if not len(walking):
                break
            slopes = self.slopes.take(tets, axis=0)
            from_centre = ends.take(walking, axis=0) - self.mesh.centroids.take(tets, axis=0)
            weights = 0.25 + dot(slopes, from_centre[:, None])
            rates = dot(slopes, course.take(walking, axis=0)[:, None])
            ahead = (weights < -ON_SURFACE) & (rates < 0)
            # Of the faces still to cross, the first leaves the most of the line beyond it.
            beyond = np.divide(weights, rates, out=np.zeros_like(rates), where=ahead)
            face = beyond.argmax(axis=1)
            done = ~ahead[np.arange(len(face)), face]
            arrived[walking[done]] = True
            tets = self.mesh.neighbours[tets, face]
            onward = ~done & (tets >= 0)
            walking, tets = walking[onward], tets[onward]
        return arrived
