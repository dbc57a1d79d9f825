"""The worm's step, gradient and Hessian, and the other ways to the same Hessian."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from timing import compile_and_time, peak_megabytes

import hydrostat as hs

SIZE, YOUNG, POISSON, FRICTION = (1.0, 0.16, 0.16), 5e4, 0.4, 0.6
SEGMENTS = {(0.04, 0.04): 16, (0.12, 0.04): 16, (0.04, 0.12): 15, (0.12, 0.12): 15}


def worm() -> hs.World:
    mesh = hs.shapes.box(SIZE, (27, 4, 4)).translated((0, 0, 0.001))
    fibers = [
        hs.Fiber(np.linspace((0, y, z + 0.001), (1, y, z + 0.001), count + 1), 0.05, 2e4)
        for (y, z), count in SEGMENTS.items()
    ]
    body = hs.Body(mesh, hs.materials.StableNeoHookean(YOUNG, POISSON), fibers=fibers)
    return hs.World([body], [hs.Plane(friction=FRICTION)])


def wave(frame: int) -> np.ndarray:
    phase = np.concatenate([np.linspace(0, 2 * np.pi, count) for count in SEGMENTS.values()])
    return 0.25 * np.sin(phase - frame / 4) * min(1, (frame + 1) / 10)


def main() -> None:
    world = worm()
    run = hs.simulate(world, 40, [wave(frame) for frame in range(40)], progress=False)
    samples = [(wave(frame), run.state(frame)) for frame in range(10, 40, 2)]
    print(f"Newton iterations a step: {np.median(run.stats['iterations']):.0f}")

    def loss(activations: Any, state: hs.State) -> jax.Array:
        after = hs.step(world, state, activations)
        return 1e4 * jnp.sum((after.positions.mean(axis=0) - jnp.array([0.51, 0.08, 0.08])) ** 2)

    gradient, hessian = jax.jit(jax.grad(loss)), jax.jit(hs.derivatives.hessian(loss))
    by_jax = jax.jit(jax.hessian(loss))

    def by_differences(activations: Any, state: hs.State) -> np.ndarray:
        """Forward differences, which need half the gradients of central ones."""
        moved = [gradient(activations + 1e-6 * unit, state) for unit in np.eye(len(activations))]
        return (np.array(moved) - np.asarray(gradient(activations, state))) / 1e-6

    compile_and_time("step, called plainly", lambda a, state: hs.step(world, state, a), samples)
    compile_and_time("step, under jit", jax.jit(loss), samples)
    compile_and_time("step with its gradient", gradient, samples)
    compile_and_time("step with its Hessian", hessian, samples)
    ours = compile_and_time("  on three of those frames", hessian, samples[:3])
    for name, rival in ("jax.hessian", by_jax), ("differences of the gradient", by_differences):
        theirs = compile_and_time(f"  by {name}", rival, samples[:3])
        exact = hessian(*samples[0])
        error = np.abs(rival(*samples[0]) - exact).max() / np.abs(exact).max()
        ratio = theirs.yardsticks / ours.yardsticks
        print(f"    ours is {ratio:.1f} times as fast; they differ by {error:.0e}")
    print(f"peak memory {peak_megabytes():.0f} MB")


if __name__ == "__main__":
    main()
