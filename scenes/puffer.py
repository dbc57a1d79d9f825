"""A puffer fish rolls a full turn, thinks better of it, and then leaps from plank to plank."""

import numpy as np

import hydrostat as hs

RADIUS, SPIKE, WIDTH = 0.14, 0.03, 1.4
PLANKS = [(-0.4, 1.9, 0.3), (2.1, 3.1, 0.25), (3.3, 4.7, 0.2)]  # From x, to x, and the height.
TARGET = 4.2
W = dict(
    x=3.0, y=3.0, axle=1.0, z=30.0, speed=0.6, run=0.9, sink=0.3, leap=1.4, early=0.2, pose=0.05
)


def puffer(tets: int, stiffness: float) -> hs.Body:
    """A ball with 56 spikes, and four rings of muscle round the axis that it rolls about."""
    ball, coarse = hs.shapes.ball(1, 6 * int(np.ceil(np.cbrt(tets / 1296)))), hs.shapes.ball(1, 6)
    every_other = coarse.vertices.reshape(7, 7, 7, 3)[::2, ::2, ::2].reshape(-1, 3)
    tips = every_other[np.linalg.norm(every_other, axis=1) > 0.99]
    nearest = np.linalg.norm(ball.vertices[:, None] - tips, axis=2).min(axis=1, keepdims=True)
    spiky = ball.vertices * (RADIUS + SPIKE * np.maximum(1 - nearest / 0.22, 0))
    mesh = hs.Mesh(spiky, ball.tets).scaled((1, WIDTH, 1)).on_ground(PLANKS[0][2] + 0.001)
    rings = hs.layouts.circular(
        hs.shapes.ball(RADIUS, 8).scaled((1, WIDTH, 1)).translated(mesh.centre),
        **{"count": 4, "segments": 8, "radius": 0.065, "strength": 1.2e5},
        **{"axis": "y", "span": (0.2, 0.8), "offset": 0.7},
    )
    flesh = hs.materials.StableNeoHookean(young=3e5 * stiffness, poisson=0.35)
    return hs.Body(mesh, flesh, fibers=rings, name="puffer")


def plank(start: float, end: float, top: float, friction: float) -> hs.Obstacle:
    box = hs.shapes.box((end - start, 0.7, 0.04), 1).translated((start, -0.35, top - 0.04))
    return hs.Obstacle(box.vertices, box.surface, friction)


def build(friction: float = 0.9, stiffness: float = 1.0, resolution: str = "default") -> hs.Scene:
    body = puffer(hs.Scene.tets(resolution, default=1200, paper=27600), stiffness)
    world = hs.World([body], [*(plank(*p, friction) for p in PLANKS), hs.Plane(name="ground")])
    fish = hs.Probe(world)

    def move(speed: float, rise: tuple[float, float] = (0, 0), lift: float = 0.0) -> hs.Goal:
        """Roll at this speed. With `lift`, its vertical speed goes from one `rise` to the other."""
        rising = hs.Keyframes({0: rise[0], 0.1: rise[1]}, smooth=False)
        return (
            W["x"] * hs.goals.velocity(world, speed, axes="x")
            + W["y"] * hs.goals.position(world, 0.0, axes="y", settle=0.3)
            + W["axle"] * hs.goals.orientation(world, axes="y", settle=0.2)
            + W["z"] * lift * hs.goals.velocity(world, rising, axes="z")
            + W["pose"] * hs.goals.pose(world)
            + 3 * hs.goals.effort()
            + 3 * hs.goals.rate_limit()
        )

    def roll(speed: float, to: float) -> hs.Phase:
        return hs.Phase(move(speed), lambda _, now: speed * (fish.position(now)[0] - to) > 0)

    def leap(edge: float) -> list[hs.Phase]:
        run = W["run"]
        return [
            roll(run, edge - W["early"] - 0.1 * run),
            hs.Phase(move(run, (-W["sink"], -W["sink"]), 1.0), 0.125, name="crouch"),
            hs.Phase(move(run, (0.0, W["leap"]), 1.0), 0.1, name="push"),
            hs.Phase(move(run), hs.events.lift_off(world), within=0.2),
            hs.Phase(move(run), hs.events.touch_down(world), name="fly"),
            hs.Phase(move(run, (-1.0, 0.0), 0.3), 0.15, name="land"),
        ]

    stop = hs.goals.position(world, (TARGET, 0), axes="xy", settle=0.4, name="target")
    phases = [
        roll(W["speed"], 1.1),
        roll(-W["speed"], 0.85),
        *leap(PLANKS[0][1]),
        *leap(PLANKS[1][1]),
        hs.Phase(move(0.0) / 10 + W["x"] * stop),
    ]
    return hs.Scene(world, phases, frames=360)


if __name__ == "__main__":
    hs.main(build)
