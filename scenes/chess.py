"""A chess queen hops three squares up the board."""

import numpy as np

import hydrostat as hs

BASE, SQUARE = 0.24, 0.26
PROFILE = [
    *[(0, 0), (0.12, 0), (0.12, 0.035), (0.075, 0.06)],  # the base
    *[(0.065, 0.2), (0.06, 0.37), (0.095, 0.4), (0.06, 0.43)],  # the stem and the collar
    *[(0.105, 0.54), (0.05, 0.53), (0, 0.55)],  # the crown
]


def queen(tets: int, stiffness: float) -> hs.Body:
    """Four muscles run up her stem, and four wind round it in each direction."""
    solid = hs.shapes.revolve(PROFILE) | hs.shapes.sphere(0.035, (0, 0, 0.565))
    mesh = solid.mesh(tets).on_ground()
    stem = hs.shapes.cylinder(0.06, 0.3, (1, 6)).translated((0, 0, 0.1))
    muscle = {"count": 4, "segments": 6, "radius": 0.045, "strength": 1.8e5}
    place = {"span": (0, 1), "offset": 0.8}
    fibers = [
        *hs.layouts.longitudinal(stem, **muscle, **place),
        *hs.layouts.helical(stem, turns=0.75, phase=np.pi / 8, **muscle, **place),
        *hs.layouts.helical(stem, turns=-0.75, phase=-np.pi / 8, **muscle, **place),
    ]
    rubber = hs.materials.StableNeoHookean(young=8e5 * stiffness, poisson=0.42)
    return hs.Body(mesh, rubber, fibers=fibers, name="queen")


def marks() -> np.ndarray:
    return np.outer((1, 2, 3), (SQUARE, 0))


def build(
    height: float = 0.09,
    friction: float = 0.8,
    stiffness: float = 1.0,
    resolution: str = "default",
) -> hs.Scene:
    body = queen(hs.Scene.tets(resolution, default=1500, paper=8400), stiffness)
    world = hs.World([body], [hs.Plane(friction=friction, name="board")])
    hops = [phase for mark in marks() for phase in hs.jump(world, mark, height, push=0.1, rest=0.2)]
    return hs.Scene(world, hops, frames=124)


if __name__ == "__main__":
    hs.main(build)
