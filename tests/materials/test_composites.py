"""Users' own energies, passive fibers, example poses and materials that differ by tet."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation

import hydrostat as hs
from hydrostat import materials as m

BASE = m.StableNeoHookean(young=5.2, poisson=0.3)
CUBE = hs.shapes.box((1, 2, 3), (1, 1, 1))
TURN = Rotation.random(random_state=0).as_matrix()
F = np.eye(3) + 0.2 * np.random.default_rng(0).normal(size=(3, 3))


def test_a_users_function_gets_its_stress_and_stiffness():
    material = m.Custom(lambda F, k: k * jnp.sum(F**2) ** 2, k=3.0)
    stress, stiffness = jax.jit(lambda F: (material.stress(F), material.stiffness(F)))(F)
    assert_allclose(stress, 12 * np.sum(F**2) * F, rtol=1e-14)
    expected = 12 * np.sum(F**2) * np.eye(9) + 24 * np.outer(F, F)
    assert_allclose(stiffness.reshape(9, 9), expected, rtol=1e-13)


def test_a_variable_that_a_users_function_reads_is_never_stale():
    def energy(F):
        return scale * jnp.sum(F**2)

    at_rest, found = jax.jit(lambda material: material.energy(np.eye(3))), []
    for scale in (1.0, 2.0, np.array(3.0), np.array(4.0)):  # noqa: B007
        found.append(at_rest(m.Custom(energy)))
    assert found == [3, 6, 9, 12]


def singular(F):
    """Equation 39 of Luo et al., with the root of 1 - cos^2."""
    J = jnp.linalg.det(F)
    kink = jnp.sqrt(1 - jnp.cos(4 * (J - 1)) ** 2)
    return 2 * (J ** (-2 / 3) * jnp.sum(F**2) - 3) + 3 * (J - 1) ** 2 + kink


def test_true_complex_arithmetic_gives_the_singular_energy_a_finite_stress_at_rest():
    assert np.isnan(jax.jit(jax.grad(singular))(np.eye(3))).any()
    stress = jax.jit(hs.derivatives.jacobian(singular, accelerated=False))(np.eye(3))
    # The kink's slopes are -4 and 4 along each stretch, and there is none along a shear.
    assert np.abs(np.diag(stress)).max() <= 4 + 1e-12
    assert_allclose(stress - np.diag(np.diag(stress)), 0, atol=1e-12)


@pytest.mark.parametrize("stiffening", [0.0, 3.0])
def test_passive_fibers_pull_only_when_stretched(stiffening):
    def added(stretch, **options):
        material = m.Reinforced(BASE, 2 * TURN[:, 0], 7.0, stiffening=stiffening, **options)
        F = TURN @ np.diag([stretch, 1.3, 0.8]) @ TURN.T
        return material.energy(F) - BASE.energy(F)

    def holzapfel(stretch):
        square = ((stretch**2 - 1) / 2) ** 2
        return 3.5 * (np.expm1(stiffening * square) / stiffening if stiffening else square)

    assert added(1.4) == pytest.approx(holzapfel(1.4))
    assert added(0.7) == pytest.approx(0, abs=1e-14)
    assert added(0.7, bears_compression=True) == pytest.approx(holzapfel(0.7))


def test_examples_cost_the_least_squares_distance_from_their_blends():
    maps = [np.diag([1.2, 0.9, 1.0]), np.eye(3) + 0.3 * np.eye(3, k=1)]
    poses = [CUBE.vertices @ (TURN @ A).T + 5 for A in maps]
    material = m.ExampleBased(BASE, CUBE, poses, 7.0, threshold=0.05)
    green = [(A.T @ A - np.eye(3)).ravel() / 2 for A in (*maps, F)]
    design = np.vstack([np.transpose(green[:2]), 0.05 * np.eye(2)])
    (least,) = np.linalg.lstsq(design, np.r_[green[2], 0, 0])[1]
    assert_allclose(material.energy(F) - BASE.energy(F), np.full(6, 7 * least), rtol=1e-11)


def test_a_piece_is_untouched_by_a_material_that_is_undefined_there():
    inverted, kinds = np.diag([1, 1, -0.5]), [BASE, m.NeoHookean(mu=1, lam=1)]
    slope = jax.jit(lambda which: jax.value_and_grad(m.Piecewise(kinds, which).energy)(inverted))
    energy, stress = slope(0)
    assert energy == pytest.approx(BASE.energy(inverted))
    assert_allclose(stress, jax.jit(jax.grad(BASE.energy))(inverted))
    assert slope(1)[0] == np.inf
    assert_allclose(m.Piecewise(kinds, [1, 0]).lame_parameters(), [[1, 2], [1, 3]])


def by_eigenvalues(F):
    return jnp.sum(jnp.log(jnp.linalg.eigvalsh(F.T @ F)) ** 2)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: hs.Body(CUBE, m.Ogden), "made from a class"),
        (lambda: hs.Body(CUBE, lambda F: F**2), "one number for one F"),
        (lambda: hs.Body(CUBE, by_eigenvalues), "by_eigenvalues.*not finite at rest"),
        (
            lambda: hs.Body(CUBE, m.Reinforced(lambda F: F[0, 0], (1, 0, 0), 1)),
            "shear modulus of 0",
        ),
        (lambda: hs.Body(CUBE, m.Fung.from_elastic([1, 2], 0.3)), r"Fung.*of shape \(6,\)"),
        (lambda: jax.grad(lambda k: m.Custom(lambda F: k * F.sum()))(1.0), "as a coefficient"),
        (lambda: m.Reinforced(BASE, (0, 0, 0), 1), "length of `direction`"),
        (lambda: m.Reinforced(BASE, (1, 0), 1), r"\(3,\) or \(tets, 3\)"),
        (lambda: m.ExampleBased(BASE, CUBE, CUBE.vertices, 1), "one to five arrays"),
        (lambda: m.Piecewise([BASE], [0, 1]), "index into the 1 materials"),
    ],
)
def test_bad_materials_are_named(make, message):
    with pytest.raises((TypeError, ValueError), match=message):
        make()
