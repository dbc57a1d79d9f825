"""Whole trajectories: a small network learns to keep the worm of gait.py beside a moving target.

It sees a clock and how far off the target is. It is then tried on paths that it never met.
"""

import jax
import jax.numpy as jnp
import numpy as np
from gait import FRAMES, WORLD, clock, rollout, train, travelled

import hydrostat as hs

TIMES = np.arange(1, FRAMES + 1) * float(WORLD.dt)
# Each path comes with its mirror image, so that no gait can do well without looking.
TRAINING = np.outer([1, -1], np.minimum(0.1 * TIMES, 0.35))
UNSEEN = np.outer([1, -1], 0.15 * np.sin(2 * np.pi * TIMES / 7))

Weights = dict[str, jax.Array]


def error(weights: Weights, paths: np.ndarray) -> jax.Array:
    """The root mean square distance from the target, in metres."""

    def misses(path: jax.Array) -> jax.Array:
        def act(state: hs.State) -> jax.Array:
            ahead = jnp.interp(state.time, TIMES, path) - travelled(state)
            # The hidden layer blends three gaits by what it sees.
            blend = jnp.tanh(weights["senses"] @ jnp.array([ahead / 0.03, 1.0]))
            return jnp.tanh(weights["gaits"] @ blend @ clock(state))

        return rollout(act) - path

    return jnp.sqrt(jnp.mean(jax.lax.map(misses, paths) ** 2))


def learn(steps: int = 20) -> np.ndarray:
    """The errors before and after (rows), on the training paths and the unseen ones (columns)."""
    generator = np.random.default_rng(0)
    start = {
        "senses": generator.normal(size=(3, 2)),
        "gaits": generator.normal(scale=0.2, size=(WORLD.num_activations, 3, 3)),
    }
    trained = train(lambda weights: error(weights, TRAINING), start, steps, 0.12)
    measure = jax.jit(error)
    return np.array([[measure(w, path) for path in (TRAINING, UNSEEN)] for w in (start, trained)])


if __name__ == "__main__":
    for name, (before, after) in zip(("training", "unseen"), learn().T, strict=True):
        print(f"On the {name} paths the error falls from {before:.3f} m to {after:.3f} m.")
