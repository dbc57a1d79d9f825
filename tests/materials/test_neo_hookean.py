import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy.spatial.transform import Rotation

import hydrostat as hs

Rubber = hs.materials.StableNeoHookean
gradients = arrays(float, (3, 3), elements=st.floats(-2, 2))
rotations = arrays(float, 3, elements=st.floats(-3, 3)).map(
    lambda vector: Rotation.from_rotvec(vector).as_matrix()
)


@jax.jit
def response(material, F):
    return [
        f(F) for f in (material.energy, jax.grad(material.energy), jax.hessian(material.energy))
    ]


@given(st.floats(1e2, 1e10), st.floats(-0.9, 0.499))
def test_at_rest_it_has_no_stress_and_obeys_hookes_law(young, poisson):
    energy, stress, tangent = response(Rubber.from_elastic(young, poisson), np.eye(3))
    assert energy == 0
    np.testing.assert_allclose(stress, 0, atol=1e-14 * young)
    pulled = np.diag([1, -poisson, -poisson])
    sheared, spun = np.eye(3, k=1) + np.eye(3, k=-1), np.eye(3, k=1) - np.eye(3, k=-1)
    for strain, expected in [
        (pulled, np.diag([young, 0, 0])),
        (sheared, young / (1 + poisson) * sheared),
        (spun, 0),
    ]:
        np.testing.assert_allclose(np.tensordot(tangent, strain), expected, atol=1e-11 * young)


@given(gradients)
def test_the_energy_is_that_of_smith_et_al_under_inversion_too(F):
    shear, lame, change = 2.0, 3.0, np.linalg.det(F) - 1
    expected = shear / 2 * (np.sum(F**2) - 3) - shear * change + (lame + shear) / 2 * change**2
    energy, stress, tangent = response(Rubber(young=5.2, poisson=0.3), F)
    assert energy == pytest.approx(expected, abs=1e-10)
    assert np.isfinite(stress).all()
    assert np.isfinite(tangent).all()


@given(gradients, rotations, rotations)
def test_it_is_objective_and_isotropic(F, left, right):
    rubber = Rubber(1.0, 0.4)
    turned, plain = response(rubber, left @ F @ right)[0], response(rubber, F)[0]
    np.testing.assert_allclose(turned, plain, atol=1e-10)


def test_a_flattened_tet_is_pushed_back_open():
    assert response(Rubber(1.0, 0.4), np.diag([1.0, 1, 0]))[1][2, 2] < 0


def test_the_moduli_may_be_traced():
    F = np.diag([1.2, 0.9, 1.0])
    slope = jax.grad(lambda young: Rubber(young, 0.4).energy(F))(jnp.array(5e4))
    np.testing.assert_allclose(slope, Rubber(1.0, 0.4).energy(F), rtol=1e-12)


@pytest.mark.parametrize(
    ("young", "poisson", "message"),
    [
        (1e5, 0.5, "Poisson.*below 0.5"),
        (1e5, -1, "Poisson.*above -1"),
        (1e5, np.nan, "Poisson.*NaN"),
        (1e5, [0.3, 0.7], "Poisson.*not 0.7"),
        (0, 0.3, "Young.*positive"),
        (np.inf, 0.3, "Young.*finite"),
    ],
)
def test_impossible_constants_are_refused(young, poisson, message):
    with pytest.raises(ValueError, match=message):
        Rubber(young, poisson)
