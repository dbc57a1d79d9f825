"""The derivative toolbox beside JAX's own routes, and the two Kalman filters on a falling body.

Run it as `python benchmarks/derivatives.py`.
"""

import time
from collections.abc import Callable
from functools import reduce

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.experimental.jet import jet

import hydrostat as hs

Function = Callable[[Array], Array]


def luo(x: Array) -> Array:
    return jnp.exp(x) / (x**4 + x**2 + 1)


def network(x: Array) -> Array:
    weights = np.random.default_rng(0).normal(size=(4, x.size, x.size)) / x.size**0.5
    return jnp.sum(jax.lax.scan(lambda y, w: (jnp.tanh(w @ y), None), x, weights)[0] ** 2)


def forward(f: Function) -> Function:
    return lambda x: jax.jvp(f, [x], [jnp.ones_like(x)])[1]


def nested(transform: Callable[[Function], Function], order: int) -> Function:
    return reduce(lambda f, _: transform(f), range(order), luo)


def by_jet(order: int) -> Function:
    return lambda x: jet(luo, [x], [[1.0] + [0.0] * (order - 1)])[1][-1]


def compare(title: str, routes: dict[str, Function], x: Array) -> None:
    """Print each route's compile time, median run time and distance from the first route."""
    programs, compile_times = {}, {}
    for name, route in routes.items():
        jax.clear_caches()
        start = time.perf_counter()
        programs[name] = jax.jit(route).lower(x).compile()
        compile_times[name] = time.perf_counter() - start
    samples = {name: [] for name in routes}
    # In shuffled turns: the machine's speed drifts, and a route can slow down the next.
    for seed in range(101):
        for name in np.random.default_rng(seed).permutation(list(programs)):
            program = programs[name]
            start = time.perf_counter()
            program(x).block_until_ready()
            samples[name].append(time.perf_counter() - start)
    runs = {name: np.median(times) for name, times in samples.items()}
    best = min(seconds for name, seconds in runs.items() if name.startswith("jax"))
    reference = next(iter(programs.values()))(x)
    print(f"\n{title:44}compile s   run ms   run / JAX's best   difference")
    for name, program in programs.items():
        error = abs(program(x) - reference).max() / abs(reference).max()
        figures = f"{compile_times[name]:9.2f}{1e3 * runs[name]:9.2f}{runs[name] / best:19.2f}"
        print(f"  {name:42}{figures}{error:13.0e}")


def time_derivatives() -> None:
    for order, count in ((1, 1_000_000), (2, 1_000_000), (6, 10_000)):
        routes = {"jax.grad, nested": nested(jax.grad, order)}
        if order <= 2:
            routes["jax.jvp, nested"] = nested(forward, order)
            routes["derivative, true complex"] = hs.derivatives.derivative(
                luo, order, accelerated=False
            )
        if order == 2:
            routes["jax.jvp of jax.grad"] = forward(jax.grad(luo))
        routes["jax.experimental.jet"] = by_jet(order)
        routes["derivative"] = hs.derivatives.derivative(luo, order)
        batched = {name: jax.vmap(route) for name, route in routes.items()}
        compare(f"Order {order} at {count:,} points", batched, jnp.linspace(1, 5, count))
    hessians = {
        "jax.hessian": jax.hessian(network),
        "hessian": hs.derivatives.hessian(network),
        "hessian, true complex": hs.derivatives.hessian(network, accelerated=False),
    }
    compare("Hessian of a 4-layer network, 200 variables", hessians, jnp.linspace(-1, 1, 200))


def fall(state: Array) -> Array:
    """One second of (altitude, downward speed, ballistic coefficient), by Runge-Kutta steps."""

    def rate(x: Array) -> Array:
        return jnp.array([-x[1], -jnp.exp(-5e-5 * x[0]) * x[1] ** 2 * x[2], 0])

    def advance(_: int, x: Array, dt: float = 1 / 64) -> Array:
        a = rate(x)
        b = rate(x + dt / 2 * a)
        c = rate(x + dt / 2 * b)
        return x + dt / 6 * (a + 2 * b + 2 * c + rate(x + dt * c))

    return jax.lax.fori_loop(0, 64, advance, state)


def radar_range(state: Array) -> Array:
    return jnp.hypot(1e5, state[0] - 1e5)


def compare_filters(trials: int = 100, seconds: int = 60) -> None:
    """The falling body of Lai and Crassidis, section IV, which starts 33 times too heavy."""
    _, truth = jax.lax.scan(lambda x, _: (fall(x),) * 2, jnp.array([3e5, 2e4, 1e-3]), None, seconds)
    noise = np.random.default_rng(0).normal(scale=100, size=(trials, seconds))
    ranges = np.asarray(jax.vmap(radar_range)(truth)) + noise
    start = hs.Estimate(jnp.array([3e5, 2e4, 3e-5]), jnp.diag(jnp.array([1e6, 4e6, 1e-4])))
    print(f"\nMean altitude error over {trials} trials       1-10 s  11-20 s  21-60 s  diverged")
    for name, order in (("extended filter", 1), ("second-order filter", 2)):
        kalman = hs.KalmanFilter(fall, radar_range, jnp.zeros((3, 3)), 1e4, order=order)
        estimates = jax.vmap(kalman.run, in_axes=(None, 0))(start, ranges)
        errors = abs(np.asarray(estimates.mean)[..., 0] - np.asarray(truth)[:, 0])
        finite = np.isfinite(errors).all(axis=1)
        means = "".join(f"{part.mean():9.1f}" for part in np.split(errors[finite], [10, 20], 1))
        print(f"  {name:37}{means}{np.sum(~finite):10}")


if __name__ == "__main__":
    time_derivatives()
    compare_filters()
