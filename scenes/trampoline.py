"""The lamp bounces higher and higher on a trampoline, does a backflip, and damps its bounce."""

from typing import Any

import jax.numpy as jnp
import numpy as np

import hydrostat as hs
from hydrostat.scenes.lamp import lamp

RADIUS, LEVEL, DROP, G = 0.9, 0.7, 0.3, 9.81
APEXES = (1.6, 1.8, 2.0)  # Of the lamp's centre.
BACKWARDS = np.array([0, -5.4, 0])  # The flip's spin, in radians a second.


def trampoline(friction: float, stiffness: float) -> tuple[hs.Body, hs.Obstacle]:
    """A sheet that is pinned at its rim, and the frame round it."""
    mesh = hs.shapes.cylinder(RADIUS, 0.04, (1, 6)).translated((0, 0, LEVEL - 0.04))
    rim = np.linalg.norm(mesh.vertices[:, :2], axis=1) > 0.99 * RADIUS
    cloth = hs.materials.StableNeoHookean(young=3e5 * stiffness, poisson=0.3)
    options = {"density": 40, "friction": friction, "self_contact": False}
    sheet = hs.Body(mesh, cloth, pinned=rim, name="trampoline", **options)
    hoop = hs.shapes.torus(RADIUS + 0.04, 0.03, (32, 2)).translated((0, 0, LEVEL - 0.02))
    return sheet, hs.Obstacle(hoop.vertices, hoop.surface, name="frame")


def build(friction: float = 0.9, stiffness: float = 1.0, resolution: str = "default") -> hs.Scene:
    body = lamp(hs.Scene.tets(resolution, default=1000, paper=5200), stiffness, LEVEL + DROP)
    sheet, frame = trampoline(friction, stiffness)
    ground = hs.Plane(friction=friction, name="ground")
    world = hs.World([body, sheet], [frame, ground], integrator="bdf2", contact_distance=2e-3)
    centre, mat = hs.Probe(world), hs.Probe(world, sheet)
    moment = centre.inertia(world.initial_state())[1, 1]
    base = {"part": body.mesh.vertices[:, 2] < LEVEL + DROP + 0.01, "settle": 0.03}
    ease = 10 * hs.goals.pose(world, **base) + 0.1 * hs.goals.pose(world, settle=0.3)
    ease += 10 * hs.goals.effort() + 30 * hs.goals.rate_limit()

    def stores(apex: float) -> hs.Goal:
        """The trampoline's elastic energy makes up what the lamp lacks to reach this height."""

        def miss(state: hs.State) -> jnp.ndarray:
            lacking = G * (apex - centre.position(state)[2]) - centre.velocity(state)[2] ** 2 / 2
            return (mat.elastic_energy(state) / centre.mass - lacking) / G

        return hs.Goal(lambda before, after, _: (miss(after) - 0.6 * miss(before)) ** 2)

    def drift(before: hs.State, after: hs.State, _: jnp.ndarray) -> jnp.ndarray:
        """How far from the middle it would come down again."""
        return jnp.sum((centre.position(after) + 0.9 * centre.velocity(after))[:2] ** 2)

    def leaves(before: hs.State, after: hs.State) -> bool:
        """It is rising, and the trampoline no longer bears its weight."""
        push = hs.measures.contact_force(world, after)[2]
        return bool(centre.velocity(after)[2] > 0 and push < G * centre.mass)

    def bounce(apex: float, weight: float, momentum: Any, upright: float = 1.0) -> hs.Goal:
        steady = 2 * hs.goals.angular_momentum(world, momentum) + 100 * hs.Goal(drift)
        steady += upright * hs.goals.orientation(world, axes="z", settle=0.2)
        return weight * stores(apex) + steady + ease

    def land(start: hs.State) -> hs.Goal:
        slowing = hs.Keyframes({0: centre.angular_momentum(start), 0.125: (0, 0, 0)})
        return bounce(1.05, 60, slowing, upright=0.1)

    crouched = hs.goals.inertia(world, 0.75 * moment, axis="y", settle=0.08)
    level = 0.3 * hs.goals.orientation(world, axes="z", **base)
    fly = hs.Phase(crouched + level + ease, hs.events.touch_down(world), name="fly")
    phases = [fly]
    for apex in APEXES:
        phases += [hs.Phase(bounce(apex, 3e3, (0, 0, 0)), leaves, within=1, name="bounce"), fly]
    spinning = hs.Keyframes({0.025: (0, 0, 0), 0.175: moment * BACKWARDS})
    phases += [
        hs.Phase(bounce(APEXES[-1], 3e3, spinning, upright=0), leaves, within=1, name="spin"),
        *hs.flip(world, LEVEL),
        hs.Phase(aim=land, name="land"),
    ]
    return hs.Scene(world, phases, frames=212)


if __name__ == "__main__":
    hs.main(build)
