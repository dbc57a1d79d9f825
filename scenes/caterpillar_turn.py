"""The caterpillar follows a curved path. Each of its five parts treads in the track of the last."""

import jax.numpy as jnp
import numpy as np

import hydrostat as hs
from hydrostat.scenes.caterpillar import LENGTH, PARTS, caterpillar, parts, travel


def build(
    radius: float = 0.55,
    speed: float = 0.1,
    friction: float = 0.6,
    stiffness: float = 1.0,
    resolution: str = "default",
) -> hs.Scene:
    body = caterpillar(hs.Scene.tets(resolution, default=2600, paper=2600), stiffness)
    world = hs.World([body], [hs.Plane(friction=friction, name="ground")])

    # Straight as far as the head, and then to the left.
    angles = np.linspace(0, np.pi, 13)
    bend = np.c_[0.9 * LENGTH + radius * np.sin(angles), radius * (1 - np.cos(angles))]
    track = hs.Path([*((x, 0) for x in np.linspace(0, 0.8 * LENGTH, 9)), *bend])

    def follow(index: int, part: np.ndarray) -> hs.Goal:
        start = hs.Probe(world, part=part).position(world.initial_state())[0]

        def progress(time: float) -> jnp.ndarray:
            return start + speed * travel(time, index)

        return hs.goals.path(world, track, progress, part=part, axes="xy", name=f"part {index + 1}")

    ease = 3 * hs.goals.effort() + 5 * hs.goals.rate_limit()
    goal = ease + sum(map(follow, range(PARTS), parts(body.mesh)))
    return hs.Scene(world, goal, frames=400)


if __name__ == "__main__":
    hs.main(build)
