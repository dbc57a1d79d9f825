"""A caterpillar crawls: five parts of it follow a travelling wave.

Only the targets are scripted. The 62 activations that reach them are solved each frame.
"""

import jax.numpy as jnp
import numpy as np

import hydrostat as hs

LENGTH, RADIUS, PARTS = 1.0, 0.09, 5


def caterpillar(tets: int = 2600, stiffness: float = 1.0, self_contact: bool = True) -> hs.Body:
    """Seven plump segments, with four muscles along them and a ring of muscle in each."""
    fineness = int(np.ceil(np.cbrt(tets / 336)))
    round_body = hs.shapes.capsule(RADIUS, LENGTH, (14 * fineness, 2 * fineness), profile=_segments)
    x, y, z = (round_body.vertices - round_body.centre).T
    belly = 0.6 * RADIUS * np.tanh(z / (0.6 * RADIUS))
    mesh = hs.Mesh(np.c_[x + LENGTH / 2, y, np.where(z < 0, belly, z)], round_body.tets).on_ground()
    core = hs.shapes.box((LENGTH, 0.1, 0.08), (1, 1, 1)).translated((0, -0.05, 0.02))
    muscle: dict = {"radius": 0.05, "strength": 25e3, "offset": 0.75}
    fibers = [
        *hs.layouts.longitudinal(
            core, count=4, segments=5, phase=np.pi / 4, span=(0.05, 0.95), **muscle
        ),
        *hs.layouts.circular(core, count=7, segments=6, span=(1 / 14, 13 / 14), **muscle),
    ]
    flesh = hs.materials.StableNeoHookean(young=5e4 * stiffness, poisson=0.4)
    return hs.Body(mesh, flesh, fibers=fibers, name="caterpillar", self_contact=self_contact)


def _segments(along: np.ndarray) -> np.ndarray:
    head = 1 + 0.18 * np.exp(-(((along - 0.94) / 0.06) ** 2))
    return head * (0.74 + 0.26 * np.abs(np.sin(7 * np.pi * along)))


def parts(mesh: hs.Mesh) -> list[np.ndarray]:
    """Masks of equal lengths of the body, from the tail to the head."""
    x = mesh.vertices[:, 0]
    part_of_vertex = np.minimum((x - x.min()) / LENGTH * PARTS, PARTS - 1).astype(int)
    return [part_of_vertex == index for index in range(PARTS)]


def travel(time: float, index: int) -> jnp.ndarray:
    """How far a part has gone, at unit speed. A pause passes from tail to head once a second."""
    wave = jnp.sin(2 * jnp.pi * (time - index / PARTS)) / (2 * jnp.pi)
    ramp = jnp.minimum(time, 1)
    return ramp**2 / 2 + (time - ramp) + ramp * wave


def build(
    friction: float = 0.6,
    speed: float = 0.08,
    stiffness: float = 1.0,
    self_contact: bool = True,
    resolution: str = "default",
) -> hs.Scene:
    tets = hs.Scene.tets(resolution, default=2600, paper=2600)
    body = caterpillar(tets, stiffness, self_contact)
    world = hs.World([body], [hs.Plane(friction=friction, name="ground")])

    def follow(index: int, part: np.ndarray) -> hs.Goal:
        x, y, _ = hs.Probe(world, part=part).position(world.initial_state())

        def target(time: float) -> jnp.ndarray:
            return jnp.array([x + speed * travel(time, index), y])

        return hs.goals.position(world, target, part=part, axes="xy", name=f"part {index + 1}")

    ease = 3 * hs.goals.effort() + 5 * hs.goals.rate_limit()
    goal = ease + sum(map(follow, range(PARTS), parts(body.mesh)))
    return hs.Scene(world, goal, frames=320)


if __name__ == "__main__":
    hs.main(build)
