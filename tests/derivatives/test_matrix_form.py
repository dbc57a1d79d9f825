import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.linalg
from numpy.testing import assert_allclose

from hydrostat.derivatives import cauchy_riemann

A, D, E = np.random.default_rng(0).normal(size=(3, 3, 3))
INVERSE = np.linalg.inv(A)


@pytest.mark.parametrize("scale", [1e-40, 1, 1e40])
def test_numpys_inverse_to_second_order(scale):
    first = cauchy_riemann(np.linalg.inv, scale * A, [D])
    mixed = cauchy_riemann(np.linalg.inv, scale * A, [D, E])
    assert_allclose(first * scale**2, -INVERSE @ D @ INVERSE, rtol=1e-11)
    expected = INVERSE @ (D @ INVERSE @ E + E @ INVERSE @ D) @ INVERSE
    assert_allclose(mixed * scale**3, expected, rtol=1e-11)


def test_a_solve_under_jit_and_vmap():
    def mixed(change):
        return cauchy_riemann(jnp.linalg.solve, (A, E[0]), [(D, None), (None, change)])[:, 0]

    assert_allclose(jax.jit(jax.vmap(mixed))(np.eye(3)).T, -INVERSE @ D @ INVERSE, rtol=1e-11)


def test_scipys_exponential():
    expected = scipy.linalg.expm_frechet(A, D, compute_expm=False)
    assert_allclose(cauchy_riemann(scipy.linalg.expm, A, [D]), expected, rtol=1e-11)


def test_a_derivative_that_vanishes_is_not_mistaken_for_a_broken_form():
    assert_allclose(cauchy_riemann(lambda a: np.linalg.inv(a) @ a, A, [D]), 0, atol=1e-13)


@pytest.mark.parametrize("f", [lambda a: a.T @ a, lambda a: a * a, np.linalg.det, np.sin])
def test_operations_that_break_the_form_are_refused(f):
    with pytest.raises(ValueError, match="does not keep the Cauchy-Riemann form"):
        cauchy_riemann(f, A, [D])


def test_too_many_directions_are_refused():
    with pytest.raises(ValueError, match="limit is 8192"):
        cauchy_riemann(np.linalg.inv, A, [D] * 12)
