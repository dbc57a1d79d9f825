"""Design: the length, width and arch height at which wind sways a bridge at a chosen frequency."""

import jax
import jax.numpy as jnp
import numpy as np

import hydrostat as hs

START = np.array([40.0, 5.0, 4.0])
WIND, THICKNESS = (0.0, 1.0, 0.2), 1.2
GRID = hs.shapes.box((1, 1, 1), cells=(24, 4, 2))
CONCRETE = hs.materials.StVK.from_elastic(young=30e9, poisson=0.2)


def bridge(dimensions: jax.Array) -> hs.World:
    (length, width, arch), (x, y, z) = dimensions, GRID.vertices.T
    shape = jnp.stack([length * x, width * y, THICKNESS * z + 4 * arch * x * (1 - x)], axis=1)
    ends = (x == 0) | (x == 1)
    deck = hs.Body(GRID, CONCRETE, density=2400, pinned=ends, rest_shape=shape, self_contact=False)
    return hs.World([deck])


def miss(logs: jax.Array, target: float) -> tuple[jax.Array, jax.Array]:
    """Equation 40 of Luo et al. over target^4, in logarithms so that no length turns negative."""
    frequency = hs.reduced.response_frequency(bridge(jnp.exp(logs)), WIND)
    return (1 - (frequency / target) ** 2) ** 2, frequency


expand = jax.jit(hs.derivatives.value_gradient_hessian(miss, has_aux=True))


def design(target: float = 8.0) -> tuple[np.ndarray, int]:
    """The dimensions for `target` hertz, and the number of Newton steps taken."""
    logs = np.log(START)
    for iteration in range(30):
        (_, frequency), gradient, hessian = expand(logs, target)
        print(f"{iteration}: {np.exp(logs).round(3)} m sways at {frequency:.9f} Hz")
        if abs(frequency / target - 1) < 1e-6:
            return np.exp(logs), iteration
        # Many bridges share a frequency, so the Hessian is indefinite: take its absolute value.
        values, vectors = np.linalg.eigh(hessian)
        step = -vectors @ (gradient @ vectors / np.maximum(abs(values), 1e-3 * abs(values).max()))
        logs = logs + step / max(1, abs(step).max() / 0.3)
    raise RuntimeError(f"Newton's method found no bridge that sways at {target} Hz.")


if __name__ == "__main__":
    design()
