"""Whole trajectories: a periodic gait, optimised through 200 frames of frictional contact."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import optax

import hydrostat as hs

FRAMES, PERIOD = 200, 1.0
MESH = hs.shapes.box((0.6, 0.12, 0.08), cells=(6, 1, 2)).on_ground()
MUSCLES = [
    hs.Fiber(np.linspace((0, 0.06, z), (0.6, 0.06, z), 4), radius=0.04, strength=2e4)
    for z in (0.01, 0.07)
]
FLESH = hs.materials.StableNeoHookean(young=5e4, poisson=0.4)
WORM = hs.Body(MESH, FLESH, fibers=MUSCLES, damping=0.02, self_contact=False)
WORLD = hs.World([WORM], [hs.Plane(friction=0.6)])


def travelled(state: hs.State) -> jax.Array:
    return jnp.average(state.positions[:, 0], weights=WORLD.masses) - MESH.centre[0]


def clock(state: hs.State) -> jax.Array:
    phase = 2 * jnp.pi * state.time / PERIOD
    return jnp.array([jnp.sin(phase), jnp.cos(phase), 1.0])


def rollout(act: Callable[[hs.State], jax.Array], frames: int = FRAMES) -> jax.Array:
    """How far the worm has come after each frame."""

    # With the checkpoint, reverse mode keeps each frame's state and solves the rest again.
    @jax.checkpoint
    def advance(state: hs.State, _: None) -> tuple[hs.State, jax.Array]:
        state = hs.step(WORLD, state, act(state))
        return state, travelled(state)

    return jax.lax.scan(advance, WORLD.initial_state(), length=frames)[1]


def train(loss: Callable[[Any], jax.Array], numbers: Any, steps: int, rate: float) -> Any:
    """The best numbers that Adam meets."""
    optimizer = optax.chain(optax.clip_by_global_norm(1.0), optax.adam(rate, b1=0.7))
    memory, slope = optimizer.init(numbers), jax.jit(jax.value_and_grad(loss))
    least, best = np.inf, numbers
    for step in range(steps):
        value, gradient = slope(numbers)
        if not np.isfinite(optax.tree.norm(gradient)):
            raise hs.SolveError(f"A frame of rollout {step} could not be solved.")
        if value < least:
            least, best = value, numbers
        print(f"{step:3}: loss {value:.4f}", flush=True)
        change, memory = optimizer.update(gradient, memory)
        numbers = optax.apply_updates(numbers, change)
    return best


def distance(gait: jax.Array, frames: int = FRAMES) -> jax.Array:
    """`gait` (6, 3) holds each muscle's sine, cosine and mean."""
    return rollout(lambda state: jnp.tanh(gait @ clock(state)), frames)[-1]


def optimise(steps: int = 20) -> tuple[float, float]:
    """The distances of a random gait, and of the gait that is made from it."""
    start = np.random.default_rng(0).normal(scale=0.3, size=(WORLD.num_activations, 3))
    gait, measure = train(lambda gait: -distance(gait), start, steps, 0.15), jax.jit(distance)
    return float(measure(start)), float(measure(gait))


if __name__ == "__main__":
    print("In 5 s the first gait goes {:.3f} m, and the last {:.3f} m.".format(*optimise()))
