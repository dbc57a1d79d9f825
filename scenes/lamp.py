"""A lamp jumps onto a stool and a glass table, slides, flips off it, and jumps with a twist."""

import functools

import numpy as np

import hydrostat as hs

PROFILE = [
    *[(0, 0), (0.22, 0), (0.22, 0.04), (0.1, 0.08)],  # the base
    *[(0.095, 0.56), (0.21, 0.56), (0.12, 0.8), (0, 0.8)],  # the stem and the shade
]
STOOL, TABLE = (0.45, 1.05, 0.3), (1.5, 2.8, 0.6)  # From x, to x, and the height.
GAP = 2e-3  # The contact distance, and so the height to start from.


def lamp(tets: int, stiffness: float, height: float = GAP) -> hs.Body:
    """Four muscles run up its stem, and four wind round it in each direction."""
    mesh = hs.shapes.revolve(PROFILE).mesh(tets).on_ground(height)
    stem = hs.shapes.cylinder(0.095, 0.48, (1, 6)).translated((0, 0, height + 0.08))
    muscle = {"count": 4, "radius": 0.07, "strength": 8e5, "span": (0, 1), "offset": 0.8}
    fibers = [
        *hs.layouts.longitudinal(stem, segments=5, **muscle),
        *hs.layouts.helical(stem, segments=6, turns=0.75, phase=np.pi / 8, **muscle),
        *hs.layouts.helical(stem, segments=6, turns=-0.75, phase=-np.pi / 8, **muscle),
    ]
    in_base = mesh.centroids[:, 2] < height + 0.075
    rubber = hs.materials.StableNeoHookean(np.where(in_base, 4e7, 4e6) * stiffness, poisson=0.42)
    return hs.Body(mesh, rubber, fibers=fibers, friction=0.9, name="lamp")


def furniture(place: tuple[float, ...], width: float, friction: float, name: str) -> hs.Obstacle:
    """A top on four legs. No two of its boxes quite touch, so the surface is a clean one."""
    start, end, top = place
    boxes = [
        hs.shapes.box((end - start, width, 0.04), 1).translated((start, -width / 2, top - 0.04))
    ]
    for x in start + 0.04, end - 0.08:
        for y in 0.04 - width / 2, width / 2 - 0.08:
            boxes.append(hs.shapes.box((0.04, 0.04, top - 0.0401), 1).translated((x, y, 0)))
    triangles = np.vstack([box.surface + 8 * k for k, box in enumerate(boxes)])
    return hs.Obstacle(np.vstack([box.vertices for box in boxes]), triangles, friction, name=name)


def build(friction: float = 0.9, stiffness: float = 1.0, resolution: str = "default") -> hs.Scene:
    body = lamp(hs.Scene.tets(resolution, default=1000, paper=5200), stiffness)
    stool, table = furniture(STOOL, 0.6, friction, "stool"), furniture(TABLE, 0.8, 0.1, "table")
    ground = hs.Plane(friction=friction, name="ground")
    world = hs.World([body], [stool, table, ground], integrator="bdf2", contact_distance=GAP)
    jump = functools.partial(hs.jump, world, push=0.125)
    phases = [
        *jump((0.75, 0, STOOL[2]), height=0.2),
        *jump((1.9, 0, TABLE[2]), height=0.2, slide=True, rest=0.25),
        *jump((3.5, 0, 0), height=0.5, somersault="y", rest=0.5),
        *jump((3.5, 0, 0), height=0.25, facing=np.pi / 2),
    ]
    return hs.Scene(world, phases, frames=260)


if __name__ == "__main__":
    hs.main(build)
