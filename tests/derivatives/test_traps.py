"""Programs on which naive complex arithmetic is silently wrong, against `jax.hessian`."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax

from hydrostat import derivatives

X = np.array([0.7, -1.3, 0.4, 2.1])


def matrix(x):
    return jnp.outer(x, jnp.sin(x[::-1])) + jnp.diag(x + 4)


def definite(x):
    return matrix(x) @ matrix(x).T


@jax.custom_jvp
def warm_root(x):
    return lax.stop_gradient(jnp.sqrt(x))  # Like a warm start, the body has no derivative.


@warm_root.defjvp
def _(primals, tangents):
    root = warm_root(*primals)
    return root, tangents[0] / (2 * root)


def scanned(x):
    # The perturbation takes two iterations to reach the last carry, and never reaches the count.
    def body(carry, item):
        a, b, c, count = carry
        return (jnp.sin(a + item), a * x[0], b * c + 1, count + 1), c * item

    (a, b, c, count), outputs = lax.scan(body, (0.0, 1.0, 2.0, 0), x, reverse=True)
    return a * b * c * count + outputs


TRAPS = {
    "abs": lambda x: jnp.abs(x) ** 3,
    "norm": jnp.linalg.norm,
    "vdot": lambda x: jnp.vdot(x, jnp.sin(x)),
    "var": jnp.var,
    "sign": lambda x: jnp.sign(x) * x**2,
    "softplus": jax.nn.softplus,
    "svd": lambda x: jnp.linalg.svd(matrix(x), compute_uv=False),
    "polar": lambda x: jnp.matmul(*jnp.linalg.svd(matrix(x), full_matrices=False)[::2]),
    "eigh": lambda x: jnp.linalg.eigh(definite(x))[1] ** 2,
    "cholesky": lambda x: jnp.linalg.cholesky(definite(x)),
    "float power": lambda x: x**3.0 + (x - X) ** 2.0 + jnp.abs(x) ** x,
    "sort": lambda x: jnp.sort(x * x[0]),
    "extremes": lambda x: jnp.maximum(x, x[2]) * jnp.min(x**2) + jnp.clip(x, -1, x[0]) ** 2,
    "scatter": lambda x: x.at[jnp.array([0, 0, 2])].add(x[1:] ** 2).at[1].set(x[0] * x[3]),
    "gather": lambda x: x.at[jnp.array([3, 9, 3])].get(mode="fill", fill_value=2.0) * x[:3],
    "det": lambda x: jnp.linalg.det(matrix(x)) / 100 + jnp.linalg.det(matrix(x[:3])) / 100,
    "solve": lambda x: jnp.linalg.solve(matrix(x), x**2),
    "scan": scanned,
    "cond": lambda x: (
        lax.cond(x[0] > 0, jnp.sin, jnp.ones_like, x)
        * lax.cond(x[1] > 0, jnp.sin, jnp.ones_like, x)
    ),
    "checkpoint": jax.checkpoint(lambda x: jnp.tanh(x * x[0])),
    "custom_jvp": lambda x: warm_root(x**2 + 1),
    "stop_gradient": lambda x: x**2 * lax.stop_gradient(x**3),
    "barrier": lambda x: jnp.multiply(*lax.optimization_barrier((x**2, jnp.arange(4.0)))),
    "erf": jax.scipy.special.erf,
    "fft": lambda x: jnp.abs(jnp.exp(0.3j * x) * jnp.fft.fft(x)),
}


@pytest.mark.parametrize("name", TRAPS)
def test_hessian_matches_jax_in_both_modes(name):
    def f(x):
        y = jnp.ravel(TRAPS[name](x))
        return jnp.sin(y) @ jnp.arange(1.0, y.size + 1)

    def all_three(x):
        true_complex = derivatives.hessian(f, accelerated=False)
        return jax.hessian(f)(x), derivatives.hessian(f)(x), true_complex(x)

    expected, *results = jax.jit(all_three)(X)
    scale = np.abs(expected).max()
    assert scale > 1e-3
    for result in results:
        np.testing.assert_allclose(result, expected, rtol=0, atol=1e-12 * scale)
