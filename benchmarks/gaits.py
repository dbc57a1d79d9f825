"""Whether a gait search gains by second derivatives: what they cost, and how far they hold.

The loss is the miss in speed over a stride and a half of a giraffe's first gait. It is moved along
its gradient, by steps about as long as the search's.
"""

import jax
import jax.numpy as jnp
import numpy as np
from timing import cost

import hydrostat as hs

SPEED, FRAMES = 0.14, 24
STEPS = 0.001, 0.01, 0.03, 0.1


def main() -> None:
    body = hs.make_character(hs.creatures.giraffe(), length=0.5, self_contact=False)
    world = hs.World([body], [hs.Plane(friction=0.8)])
    gait = hs.find_gait(world, SPEED, iterations=1, progress=False)
    run = hs.animate(world, hs.walk(world, gait, (9, 0)), 2 * FRAMES, progress=False)
    start, centre = run.state(FRAMES), hs.Probe(world)
    angles = 2 * np.pi * world.dt * np.arange(FRAMES + 1, 2 * FRAMES + 1) / gait.period
    waves = np.c_[np.ones(FRAMES), np.sin(angles), np.cos(angles)]

    def loss(change: jax.Array) -> jax.Array:
        plan = run.activations[FRAMES:] + waves @ change
        end, _ = jax.lax.scan(lambda state, row: (hs.step(world, state, row), None), start, plan)
        way = (centre.position(end) - centre.position(start))[:2] / (FRAMES * world.dt)
        return jnp.sum((way / SPEED - jnp.array([1.25, 0])) ** 2)

    here = np.zeros((3, world.num_activations))
    slope = jax.jit(jax.value_and_grad(loss))
    bend = jax.jit(lambda way: hs.derivatives.directional(jax.grad(loss), here, way)[1])
    value, gradient = slope(here)
    way = -gradient / jnp.linalg.norm(gradient)
    first, second = jnp.vdot(gradient, way), jnp.vdot(bend(way), way)
    ratio = cost(bend, [(way,)] * 3).yardsticks / cost(slope, [(here,)] * 3).yardsticks
    print(
        f"One product with the Hessian costs {ratio:.1f} gradients; there are {here.size} weights."
    )
    for step in STEPS:
        print(
            f"step {step:5g}: the loss changes by {slope(step * way)[0] - value:9.2e}; foreseen by "
            f"the gradient {step * first:9.2e}, "
            f"with the Hessian {step * first + step**2 * second / 2:9.2e}"
        )


if __name__ == "__main__":
    main()
