"""Identification: Young's modulus and friction from noisy marker tracks of a drop and slide."""

import jax
import jax.numpy as jnp
import numpy as np
import optax

import hydrostat as hs

TRUTH, GUESS = np.array([2e4, 0.3]), np.array([4e4, 0.5])
FRAMES, NOISE = 24, 1e-3
MESH = hs.shapes.box((0.4, 0.4, 0.2), cells=(2, 2, 2)).on_ground(0.1)
MARKERS = np.flatnonzero((abs(MESH.vertices - MESH.centre) > 0.05).all(axis=1))  # The corners.


@jax.jit
def tracks(logs: jax.Array) -> jax.Array:
    young, friction = jnp.exp(logs)
    jelly = hs.materials.StableNeoHookean(young, poisson=0.4)
    block = hs.Body(MESH, jelly, velocity=(2.0, 0, 0), self_contact=False)
    world = hs.World([block], [hs.Plane(friction=friction)])

    def advance(state: hs.State, _: None) -> tuple[hs.State, jax.Array]:
        state = hs.step(world, state)
        return state, state.positions[MARKERS]

    return jax.lax.scan(advance, world.initial_state(), length=FRAMES)[1]


def misfit(logs: jax.Array, seen: np.ndarray) -> jax.Array:
    """Minus the log likelihood, so that the inverse of its Hessian is the fit's covariance."""
    return jnp.sum((tracks(logs) - seen) ** 2) / (2 * NOISE**2)


slope = jax.jit(jax.grad(misfit))
expand = jax.jit(hs.derivatives.value_gradient_hessian(misfit))


def observe(seed: int = 0) -> np.ndarray:
    exact = np.asarray(tracks(np.log(TRUTH)))
    return exact + np.random.default_rng(seed).normal(scale=NOISE, size=exact.shape)


def by_optax(seen: np.ndarray, steps: int = 80) -> np.ndarray:
    optimizer = optax.adam(optax.cosine_decay_schedule(0.1, steps), b1=0.7, b2=0.9)
    logs = jnp.log(GUESS)
    memory = optimizer.init(logs)
    for _ in range(steps):
        change, memory = optimizer.update(slope(logs, seen), memory)
        logs = jnp.asarray(optax.apply_updates(logs, change))
    return np.exp(logs)


def by_newton(seen: np.ndarray) -> tuple[np.ndarray, np.ndarray, int]:
    """The two numbers, their relative standard errors, and the number of steps taken."""
    logs = np.log(GUESS)
    for iteration in range(50):
        value, gradient, hessian = expand(logs, seen)
        values, vectors = np.linalg.eigh(hessian)
        step = -vectors @ (gradient @ vectors / abs(values))
        if -gradient @ step < 1e-3 and values[0] > 0:  # Within a thirtieth of an error bar.
            return np.exp(logs), np.sqrt(np.diag(np.linalg.inv(hessian))), iteration
        step /= max(1, abs(step).max() / 0.5)
        while misfit(logs + step, seen) > value:
            step /= 2
        logs = logs + step
    raise RuntimeError("Newton's method did not converge.")


if __name__ == "__main__":
    seen = observe()
    print("truth:  {:.0f} Pa, friction {:.4f}".format(*TRUTH))
    print("optax:  {:.0f} Pa, friction {:.4f}".format(*by_optax(seen)))
    (young, friction), errors, steps = by_newton(seen)
    print(f"Newton: {young:.0f} Pa ± {errors[0]:.2%}, friction {friction:.4f} ± {errors[1]:.2%}")
    print(f"        in {steps} steps")
