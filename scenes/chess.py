"""A chess queen hops three squares up the board."""

import numpy as np

import hydrostat as hs

BASE, SQUARE = 0.24, 0.26
PROFILE = [
    *[(0, 0), (0.12, 0), (0.12, 0.04), (0.085, 0.08)],  # the base
    *[(0.06, 0.17), (0.05, 0.27), (0.08, 0.3), (0.05, 0.33)],  # the stem and the collar
    *[(0.085, 0.42), (0.04, 0.41), (0, 0.43)],  # the crown
]


def queen(tets: int, stiffness: float) -> hs.Body:
    """Six muscles run up her, and six wind round her in each direction."""
    solid = hs.shapes.revolve(PROFILE) | hs.shapes.sphere(0.03, (0, 0, 0.44))
    mesh = solid.mesh(tets).on_ground()
    core = hs.shapes.cylinder(0.06, 0.3, (1, 6))
    muscle = {"count": 6, "segments": 4, "radius": 0.05, "strength": 1.5e5}
    place = {"span": (0.1, 0.95), "offset": 0.75}
    fibers = [
        *hs.layouts.longitudinal(core, **muscle, **place),
        *hs.layouts.helical(core, turns=0.5, **muscle, **place),
        *hs.layouts.helical(core, turns=-0.5, **muscle, **place),
    ]
    rubber = hs.materials.StableNeoHookean(young=6e5 * stiffness, poisson=0.35)
    return hs.Body(mesh, rubber, fibers=fibers, name="queen")


def marks() -> np.ndarray:
    return np.outer((1, 2, 3), (SQUARE, 0))


def build(
    height: float = 0.08,
    friction: float = 0.8,
    stiffness: float = 1.0,
    resolution: str = "default",
) -> hs.Scene:
    body = queen(hs.Scene.tets(resolution, default=1500, paper=8400), stiffness)
    world = hs.World([body], [hs.Plane(friction=friction, name="board")])
    hops = [phase for mark in marks() for phase in hs.jump(world, mark, height)]
    return hs.Scene(world, hops, frames=130)


if __name__ == "__main__":
    hs.main(build)
