"""The letter T jumps, turns a quarter round in the air, and lands upright."""

import numpy as np

import hydrostat as hs

HEIGHT, STEM, BAR = 0.5, 0.16, 0.42


def letter(tets: int, stiffness: float) -> hs.Body:
    """Its stem can stretch, bend and twist, and its arms can flap."""
    side, arm, top = STEM / 2, BAR / 2, HEIGHT - 0.11
    half = [(side, 0), (side, top), (arm, top), (arm, HEIGHT)]
    outline = half + [(-x, z) for x, z in reversed(half)]
    solid = hs.shapes.extrude(outline, STEM).translated((0, 0, -side)).rotated("x", np.pi / 2)
    mesh = solid.mesh(tets).on_ground()
    stem = hs.shapes.box((STEM, STEM, top), 1).translated((-side, -side, 0))
    muscle = {"radius": 0.06, "strength": 1.5e5}
    upright = {"axis": "z", "span": (0.05, 1.0), "offset": 0.7, **muscle}
    fibers = [
        *hs.layouts.longitudinal(stem, count=4, segments=4, phase=np.pi / 4, **upright),
        *hs.layouts.helical(stem, count=4, segments=4, turns=1, **upright),
        *hs.layouts.helical(stem, count=4, segments=4, turns=-1, **upright),
        hs.Fiber(np.linspace((-0.19, 0, 0.48), (0.19, 0, 0.48), 4), **muscle),
    ]
    rubber = hs.materials.StableNeoHookean(young=6e5 * stiffness, poisson=0.35)
    return hs.Body(mesh, rubber, fibers=fibers, name="T")


def build(
    height: float = 0.1,
    turn: float = np.pi / 2,
    friction: float = 0.8,
    stiffness: float = 1.0,
    resolution: str = "default",
) -> hs.Scene:
    body = letter(hs.Scene.tets(resolution, default=1200, paper=1200), stiffness)
    world = hs.World([body], [hs.Plane(friction=friction, name="ground")])
    return hs.Scene(world, hs.jump(world, (0, 0), height, facing=turn, rest=0.6), frames=60)


if __name__ == "__main__":
    hs.main(build)
