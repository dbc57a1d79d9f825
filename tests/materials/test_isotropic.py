"""The eleven named materials, against their textbook formulas in the principal stretches."""

from functools import partial

import equinox as eqx
import jax
import mpmath
import numpy as np
import pytest
from mpmath import exp, log
from numpy.testing import assert_allclose
from scipy.optimize import brentq, minimize
from scipy.spatial.transform import Rotation

import hydrostat as hs
from hydrostat import materials as m

LANGEVIN = [1 / 2, 1 / 20, 11 / 1050, 19 / 7000, 519 / 673750]
OGDEN = {"mu": (1.5, 0.1, -0.2), "alpha": (1.3, 5.0, -2.0)}


def textbook(name, s):
    """The energy of `MATERIALS[name]` at the stretches s."""
    J, I1 = s[0] * s[1] * s[2], sum(x**2 for x in s)
    bar = [x / mpmath.cbrt(abs(J)) for x in s]
    a, b, volume = sum(x**2 for x in bar) - 3, sum(x**-2 for x in bar) - 3, 2.5 * (J - 1) ** 2
    return {
        "StableNeoHookean": lambda: (I1 - 3) - 2 * (J - 1) + 2.5 * (J - 1) ** 2,
        "NeoHookean": lambda: (I1 - 3) - 2 * log(J) + 1.5 * log(J) ** 2,
        "StVK": lambda: sum((x**2 - 1) ** 2 for x in s) / 2 + 1.5 * ((I1 - 3) / 2) ** 2,
        "Corotated": lambda: 2 * sum((x - 1) ** 2 for x in s) + 1.5 * (sum(s) - 3) ** 2,
        "MooneyRivlin": lambda: 0.7 * a + 0.3 * b + volume,
        "Yeoh": lambda: a - 0.1 * a**2 + 0.03 * a**3 + volume,
        "Polynomial": lambda: 0.6 * a + 0.4 * b + 0.2 * a * b**2 + volume,
        "Fung": lambda: 2 / 3 * (exp(1.5 * a) - 1) + volume,
        "VolumePreserving": lambda: 2 * a + 1.5 * log(1 - 4 * (J - 1) ** 2) ** 2,
        "ArrudaBoyce": lambda: (
            volume
            + 2
            * sum(c / 9**k * ((a + 3) ** (k + 1) - 3 ** (k + 1)) for k, c in enumerate(LANGEVIN))
        ),
        "Ogden": lambda: (
            volume
            + sum(
                mu / p * (sum(x**p for x in bar) - 3) for mu, p in zip(*OGDEN.values(), strict=True)
            )
        ),
    }[name]()


MATERIALS = {
    type(material).__name__: material
    for material in [
        m.StableNeoHookean(young=5.2, poisson=0.3),
        *(kind(mu=2, lam=3) for kind in (m.NeoHookean, m.StVK, m.Corotated, m.VolumePreserving)),
        m.MooneyRivlin(c10=0.7, c01=0.3, bulk=5),
        m.Yeoh(c10=1, c20=-0.1, c30=0.03, bulk=5),
        m.Polynomial(c={(1, 0): 0.6, (0, 1): 0.4, (1, 2): 0.2}, bulk=5),
        m.ArrudaBoyce(mu=2, locking=3, bulk=5),
        m.Fung(mu=2, b=1.5, bulk=5),
        m.Ogden(**OGDEN, bulk=5),
    ]
}
INVERTIBLE = ["StableNeoHookean", "StVK", "Corotated"]
each = pytest.mark.parametrize("name", MATERIALS)
LEFT, RIGHT = Rotation.random(2, random_state=0).as_matrix()


@partial(jax.jit, compiler_options={"xla_backend_optimization_level": 0})
def _response(material, F):
    return hs.derivatives.value_gradient_hessian(material.energy)(F)


def response(name, F, material=None):
    """The energy, the stress and the stiffness."""
    material = jax.tree.map(np.asarray, material or MATERIALS[name])
    return jax.device_get(_response(material, np.asarray(F, float)))


def exact_along(name, F, direction, order):
    with mpmath.workdps(50):
        F, direction = mpmath.matrix(F.tolist()), mpmath.matrix(direction.tolist())

        def energy(t):
            return textbook(name, list(mpmath.svd_r(F + t * direction, compute_uv=False)))

        return [float(d) for d in mpmath.diffs(energy, 0, order, h=mpmath.mpf(10) ** -15)]


@each
def test_at_rest_there_is_no_stress_and_hookes_law_holds(name):
    young, poisson = 5.2, 0.3
    material = type(MATERIALS[name]).from_elastic(young, poisson)
    energy, stress, stiffness = response(name, np.eye(3), material)
    assert_allclose([energy, *stress.ravel()], 0, atol=1e-13)
    shear, lame = (4, -8 / 3) if name == "VolumePreserving" else (2, 3)
    ii = np.einsum("ij,kl->ijkl", np.eye(3), np.eye(3))
    hooke = lame * ii + shear * (ii.transpose(0, 2, 1, 3) + ii.transpose(0, 2, 3, 1))
    assert_allclose(stiffness, hooke, atol=1e-12)
    assert_allclose(material.lame_parameters(), (shear, lame), rtol=1e-13)


# Three equal, two equal, nearly equal, either side of where Ogden's sum changes formula, and apart.
STRETCHES = [
    (1, 1, 1),
    (1.1, 1.1, 1.1),
    (1.4, 0.9, 0.9),
    (1.2, 1.2, 0.7),
    (1 + 1e-7, 1, 1 - 1e-9),
    (1.3, 0.9 + 1e-6, 0.9),
    *((1 + d, 1, 1 - d) for d in (0.0157, 0.0159)),
    *((1.5, 0.8 * (1 + d), 0.8 * (1 - d)) for d in (0.0157, 0.0159)),
    (1.02, 0.99, 0.99),
    (2.0, 1.1, 0.4),
]


@each
def test_two_derivatives_are_right_at_equal_stretches_however_turned(name):
    generator = np.random.default_rng(0)
    for stretches in STRETCHES:
        F, direction = LEFT @ np.diag(stretches) @ RIGHT, generator.normal(size=(3, 3))
        energy, stress, stiffness = response(name, F)
        found = (
            energy,
            np.vdot(stress, direction),
            np.vdot(np.tensordot(stiffness, direction), direction),
        )
        assert_allclose(found, exact_along(name, F, direction, 2), rtol=1e-10, atol=1e-11)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["Corotated", "Ogden"])
def test_higher_derivatives_are_right_at_equal_stretches(name):
    direction = np.random.default_rng(0).normal(size=(3, 3)) / 3

    @jax.jit
    def series(F):
        along = lambda t: MATERIALS[name].energy(F + t * direction)  # noqa: E731
        return hs.derivatives.taylor(along, 0.0, 4, cancellations=0)

    for stretches in STRETCHES:
        F = LEFT @ np.diag(stretches) @ RIGHT
        assert_allclose(series(F), exact_along(name, F, direction, 4), rtol=1e-6, atol=1e-7)


def uniaxial(name, material, stretch):
    """The nominal stress of a bar whose sides are free."""

    def stress(ratio):
        side = (ratio / stretch) ** 0.5
        return response(name, np.diag([stretch, side, side]), material)[1]

    return stress(brentq(lambda ratio: stress(ratio)[1, 1], 0.6, 1.45, xtol=1e-15))[0, 0]


def rivlin(w1, w2=lambda a, b: 0):
    """An incompressible bar's stress, from the energy's slopes in I1 - 3 and I2 - 3."""

    def stress(s):
        a, b = s**2 + 2 / s - 3, 2 * s + s**-2 - 3
        return 2 * (s - s**-2) * (w1(a, b) + w2(a, b) / s)

    return stress


CURVES = {
    "StVK": lambda s: 5.2 * s * (s**2 - 1) / 2,
    "Corotated": lambda s: 5.2 * (s - 1),
    "StableNeoHookean": rivlin(lambda a, b: 1),
    "NeoHookean": rivlin(lambda a, b: 1),
    "VolumePreserving": rivlin(lambda a, b: 2),
    "MooneyRivlin": rivlin(lambda a, b: 0.7, lambda a, b: 0.3),
    "Yeoh": rivlin(lambda a, b: 1 - 0.2 * a + 0.09 * a**2),
    "Polynomial": rivlin(lambda a, b: 0.6 + 0.2 * b**2, lambda a, b: 0.4 + 0.4 * a * b),
    "Fung": rivlin(lambda a, b: np.exp(1.5 * a)),
    "ArrudaBoyce": rivlin(
        lambda a, b: 2 * sum((k + 1) * c * ((a + 3) / 9) ** k for k, c in enumerate(LANGEVIN))
    ),
    "Ogden": lambda s: sum(
        mu * (s ** (p - 1) - s ** (-p / 2 - 1)) for mu, p in zip(*OGDEN.values(), strict=True)
    ),
}


@each
def test_uniaxial_curves_match_closed_forms(name):
    material = MATERIALS[name]
    if name == "StableNeoHookean":
        material = m.StableNeoHookean(young=6 - 4e-8, poisson=0.5 - 1e-8)
    elif name not in INVERTIBLE:  # The closed forms are those of an incompressible bar.
        field, huge = "bulk" if hasattr(material, "bulk") else "lam", 1e8
        huge = 1e18 if name == "VolumePreserving" else huge
        material = eqx.tree_at(lambda material: getattr(material, field), material, np.array(huge))
    for stretch in (0.6, 0.9, 1.2, 1.6):
        assert uniaxial(name, material, stretch) == pytest.approx(CURVES[name](stretch), rel=1e-5)


@each
def test_inversion_is_either_resisted_or_infinitely_costly(name):
    for least in (0.0, -0.1, -0.6):
        energy, stress, stiffness = response(name, np.diag([1.1, 0.9, least]))
        if name in INVERTIBLE:
            assert np.isfinite([energy, *stiffness.ravel()]).all()
            assert stress[2, 2] < 0
        else:
            assert energy == np.inf


@pytest.mark.parametrize("name", ["StVK", "Corotated"])  # StableNeoHookean can settle at F = 0.
def test_descent_from_any_inverted_shape_ends_at_rest(name):
    def energy_and_stress(entries):
        energy, stress, _ = response(name, entries.reshape(3, 3))
        return energy, stress.ravel()

    for F in np.random.default_rng(0).normal(size=(20, 3, 3)):
        end = minimize(energy_and_stress, -np.sign(np.linalg.det(F)) * F.ravel(), jac=True)
        assert np.linalg.det(end.x.reshape(3, 3)) == pytest.approx(1, abs=1e-3)


def test_corotated_negates_the_least_stretch_of_an_inverted_tet():
    for stretches in [(1.3, 0.8, -0.5), (1, 1, -1), (1e-9, 1e-9, 1e-9)]:
        found = response("Corotated", LEFT @ np.diag(stretches) @ RIGHT)[0]
        assert found == pytest.approx(float(textbook("Corotated", stretches)), rel=1e-7)


@each
def test_from_elastic_takes_traced_moduli_and_one_for_each_tet(name):
    kind, young = type(MATERIALS[name]), np.array([1e4, 3e4])
    traced = jax.eval_shape(lambda young: kind.from_elastic(young, 0.3).lame_parameters(), young)
    shear, _ = kind.from_elastic(young, 0.25).lame_parameters()
    assert traced[0].shape == (2,)
    assert_allclose(shear, young / 2.5 * (2 if name == "VolumePreserving" else 1))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: m.NeoHookean(5e4, 0.4), "positional"),
        (lambda: m.StVK(mu=0, lam=1), "`mu` must be positive"),
        (lambda: m.Corotated(mu=3, lam=-2), "bulk modulus"),
        (lambda: m.VolumePreserving.from_elastic(1, 0), "Poisson's ratio, must be positive"),
        (lambda: m.Yeoh.from_elastic(1, 0.5), "Poisson.*below 0.5"),
        (lambda: m.MooneyRivlin(c10=1, c01=-2, bulk=1), "shear modulus of this MooneyRivlin"),
        (lambda: m.Fung(mu=1, b=0, bulk=1), "`b` must be positive"),
        (lambda: m.Fung(mu=1, b=1, bulk=np.nan), "`bulk` contains NaN"),
        (lambda: m.ArrudaBoyce(mu=1, locking=0.5, bulk=1), "above 1"),
        (lambda: m.Polynomial(c={(0, 0): 1}, bulk=1), "not both zero"),
        (lambda: m.Polynomial(c={(2, 0): 1}, bulk=1), "shear modulus"),
        (lambda: m.Ogden(mu=[1, 1], alpha=2, bulk=1), "not 2 and 1"),
        (lambda: m.Ogden(mu=1, alpha=0, bulk=1), "other than zero"),
        (lambda: MATERIALS["Fung"].energy(np.eye(2)), "one 3x3 matrix"),
    ],
)
def test_bad_coefficients_are_named(make, message):
    with pytest.raises((TypeError, ValueError), match=message):
        make()
