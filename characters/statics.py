"""Small-strain theory of a body of unit Young's modulus: how it sags, buckles and is strained."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from ..geometry import Mesh
from ..materials import Fiber
from ..materials.fiber_weights import weights_of_each
from .posture import balance

if TYPE_CHECKING:
    from scipy.sparse import csc_array

GRAVITY = 9.81
POISSON = 0.35
# A body is made so stiff that its weight moves its flesh by no more than this share of its length,
_SAG = 0.012
# strains few tets by more than this,
_STRAIN = 0.04
# and is this many times less than would buckle it. A stride puts it all on half of the legs.
_SAFETY = 8.0
# It is never softer than this many times the pressure of a column as high as it is long.
_SOFTEST = 12.0


class Statics:
    """A mesh's stiffness matrix, and what follows from it."""

    def __init__(self, mesh: Mesh) -> None:
        from scipy.sparse import diags_array
        from scipy.sparse.linalg import splu

        self.mesh, corners = mesh, mesh.vertices[mesh.tets]
        slopes = np.linalg.inv(corners[:, 1:] - corners[:, :1]).transpose(0, 2, 1)
        self.slopes = np.concatenate([-slopes.sum(axis=1, keepdims=True), slopes], axis=1)
        self.shear = 1 / (2 + 2 * POISSON)
        self.lame = 2 * self.shear * POISSON / (1 - 2 * POISSON)
        outer = np.einsum("mai,mbj->maibj", self.slopes, self.slopes)
        inner = np.einsum("makbk,ij->maibj", outer, np.eye(3))
        blocks = self.lame * outer + self.shear * (outer.transpose(0, 1, 4, 3, 2) + inner)
        self.stiffness = self._assembled(blocks)
        self.shares = np.bincount(mesh.tets.ravel(), np.repeat(mesh.volumes / 4, 4))
        # A trace of inertia holds the free body, and changes no strain.
        inertia = 1e-9 * np.repeat(self.shares, 3) / mesh.extent.max() ** 2
        self._free = splu((self.stiffness + diags_array(inertia)).tocsc())

    def young_to_stand(self, density: float, soles: np.ndarray) -> float:
        """The modulus in Pa at which it stands firmly on the vertices `soles`."""
        from scipy.sparse import diags_array
        from scipy.sparse.linalg import LinearOperator, eigsh, splu

        mesh, size = self.mesh, self.mesh.extent.max()
        holds = np.zeros(mesh.vertices.shape)
        holds[soles] = 1e3 * size
        stiffness = (self.stiffness + diags_array(holds.ravel())).tocsc()
        solve = splu(stiffness).solve
        weight = np.outer(density * GRAVITY * self.shares, [0, 0, -1])
        sag = solve(weight.ravel()).reshape(-1, 3)

        gradient = np.einsum("mai,maj->mij", sag[mesh.tets], self.slopes)
        strain = (gradient + gradient.transpose(0, 2, 1)) / 2
        stress = 2 * self.shear * strain + self.lame * np.einsum("mkk,ij->mij", strain, np.eye(3))
        loads = self.slopes @ stress @ self.slopes.transpose(0, 2, 1)
        geometric = self._assembled(np.einsum("mab,ij->maibj", -loads, np.eye(3)))
        inverse = LinearOperator(stiffness.shape, solve, dtype=float)  # pyright: ignore
        buckling = eigsh(geometric, 1, stiffness, Minv=inverse, which="LA", v0=np.ones(sag.size))
        # As it sags, its centre must stay well within its feet.
        margin = max(balance(mesh.vertices[soles, :2], mesh.centre[:2]), 0.005 * size)
        lean = np.linalg.norm(self.shares @ sag[:, :2]) / mesh.volume
        needs = (
            np.quantile(np.linalg.norm(sag, axis=1), 0.95) / (_SAG * size),
            np.quantile(np.abs(np.linalg.eigvalsh(strain)).max(axis=1), 0.98) / _STRAIN,
            _SAFETY * buckling[0][0],
            4 * lean / margin,
            _SOFTEST * density * GRAVITY * size,
        )
        return float(max(needs))

    def pulls(self, fibers: list[Fiber]) -> tuple[np.ndarray, np.ndarray]:
        """Under a unit stress in each straight fiber: the tets' shares, and the edges' strains."""
        spreads = zip(fibers, weights_of_each(self.mesh, fibers), strict=True)
        shares, strains, (a, b) = [], [], self.mesh.edges.T
        edges = self.mesh.vertices[b] - self.mesh.vertices[a]
        for fiber, (tets, _, weights) in spreads:
            moves = self._moved(fiber.directions[0], tets, weights)
            shares.append(np.bincount(tets, weights, len(self.mesh.tets)))
            strains.append(np.sum((moves[b] - moves[a]) * edges, axis=1) / np.sum(edges**2, axis=1))
        return np.array(shares), np.array(strains)

    def moves(self, fibers: Sequence[Fiber]) -> np.ndarray:
        """How the vertices of the free body move as each segment is fully active: (M, n, 3)."""
        found = []
        for fiber, spread in zip(fibers, weights_of_each(self.mesh, fibers), strict=True):
            tets, segments, weights = spread
            strengths = np.broadcast_to(fiber.strength, fiber.num_segments)
            for k, (direction, strength) in enumerate(
                zip(fiber.directions, strengths, strict=True)
            ):
                own = segments == k
                found.append(strength * self._moved(direction, tets[own], weights[own]))
        return np.array(found)

    def _moved(self, direction: np.ndarray, tets: np.ndarray, weights: np.ndarray) -> np.ndarray:
        mesh = self.mesh
        pulls = (self.slopes[tets] @ direction) * (weights * mesh.volumes[tets])[:, None]
        forces = np.bincount(mesh.tets[tets].ravel(), pulls.ravel(), len(mesh.vertices))
        return self._free.solve(np.outer(-forces, direction).ravel()).reshape(-1, 3)

    def _assembled(self, blocks: np.ndarray) -> "csc_array":
        """The sum of the tets' (4, 3, 4, 3) blocks, times their volumes."""
        from scipy.sparse import coo_array

        places = (3 * self.mesh.tets[:, :, None] + np.arange(3)).reshape(-1, 12)
        rows, columns = np.repeat(places, 12, axis=1).ravel(), np.tile(places, 12).ravel()
        values = blocks.reshape(-1, 144) * self.mesh.volumes[:, None]
        return coo_array((values.ravel(), (rows, columns))).tocsc()
