"""The search on losses with known minima, with no simulator, driven by Python and by JAX."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.optimize import lsq_linear

import hydrostat as hs
from hydrostat.control.search.bounds import Bounds
from hydrostat.control.search.branching import branch, choose, while_loop
from hydrostat.control.search.machine import FrameSearch, Need, judged
from hydrostat.control.search.newton import TrustRegion
from hydrostat.control.search.optimizers import traceable_method
from hydrostat.simulator.stepping.status import Status
from hydrostat.support.arrays import namespace

OPTIMIZERS = {
    "newton": hs.optimizers.Newton(30, 1e-12),
    "gradient steps": hs.optimizers.Newton(30, 1e-12, gradient_steps=2),
    "lbfgs": hs.optimizers.LBFGS(200, 1e-14),
    "gradient": hs.optimizers.GradientDescent(400, 1e-14),
}
each_optimizer = pytest.mark.parametrize("name", OPTIMIZERS)

# A fiber, a tendon, a pressure, and two ranges without zero, whose ends are not binary fractions.
BOUNDS = Bounds(np.array([-1, 0, 0, 0.1, -0.7]), np.array([1, 1, 5e4, 0.3, -0.1]))
RANDOM = np.random.default_rng(0)
MATRIX = (np.eye(5) + 0.2 * RANDOM.normal(size=(5, 5))) / BOUNDS.half_range[None]
BEYOND = MATRIX @ np.array([0.4, -0.5, 2e4, 0.5, -0.3])


def search_for(name, bounds, target, guess, wall=np.inf, failure=Status.CONVERGED, grows=True):
    """Minimises |A a - target|^2 from a guess. Where a[0] > wall, it is NaN or the step fails.

    Returns the last state, and how far any trial was out of bounds.
    """
    xp = namespace(target)
    method = traceable_method(OPTIMIZERS[name])
    search = FrameSearch(bounds, method, grows)

    def turn(carry):
        state, proposal = search.propose(carry[0])
        a = proposal.plan[0]
        result = xp.sum((MATRIX @ a - target) ** 2), Status.CONVERGED
        result = choose(a[0] > wall, (np.nan, failure), result)
        state, _ = search.observe(state, proposal, *judged(*result))
        for need in method.derivatives:
            gradient = 2 * MATRIX.T @ (MATRIX @ state.plan[0] - target)
            hessian = 2 * MATRIX.T @ MATRIX if need == Need.HESSIAN else None
            relinearise = functools.partial(search.relinearise, state, gradient, hessian)
            state = branch(search.need(state) == need, relinearise, lambda state=state: state)
        return state, xp.maximum(carry[1], xp.maximum(bounds.lower - a, a - bounds.upper).max())

    first = search.init(guess[None], np.zeros(5))
    return while_loop(xp, lambda carry: search.need(carry[0]) != Need.NOTHING, turn, (first, 0.0))


traced_search_for = jax.jit(search_for, static_argnames=("name", "grows"))


@each_optimizer
@pytest.mark.parametrize("drive", [search_for, traced_search_for], ids=["python", "jax"])
def test_it_finds_the_bounded_minimum_and_tries_nothing_out_of_bounds(name, drive):
    state, excess = drive(name, BOUNDS, BEYOND, np.full(5, 9.0))
    expected = lsq_linear(MATRIX, BEYOND, BOUNDS, method="bvls", tol=1e-14).x
    assert (state.status, bool(state.final), excess) == (Status.CONVERGED, True, 0)
    np.testing.assert_allclose((state.plan[0] - expected) / BOUNDS.half_range, 0, atol=1e-5)
    assert (state.plan[0, 1], state.plan[0, 3]) == (0, 0.3)


@each_optimizer
def test_equal_bounds_hold_an_activation(name):
    bounds = Bounds(*(np.where(np.arange(5) == 2, 1e4, side) for side in BOUNDS))
    state, excess = search_for(name, bounds, BEYOND, np.zeros(5))
    rest = np.arange(5) != 2
    others = [side[rest] for side in bounds]
    expected = lsq_linear(MATRIX[:, rest], BEYOND - 1e4 * MATRIX[:, 2], others, method="bvls").x
    assert (state.plan[0, 2], excess) == (1e4, 0)
    np.testing.assert_allclose(state.plan[0, rest], expected, atol=1e-5)


@each_optimizer
@pytest.mark.parametrize("drive", [search_for, traced_search_for], ids=["python", "jax"])
def test_a_nan_guess_is_dropped_and_nan_trials_are_rejected(name, drive):
    state, _ = drive(name, BOUNDS, BEYOND, np.ones(5), wall=0.1)
    at_rest = np.sum((MATRIX @ np.clip(0, *BOUNDS) - BEYOND) ** 2)
    assert state.status == Status.CONVERGED
    assert 0 < state.plan[0, 0] <= 0.1
    assert state.loss < at_rest
    assert drive(name, BOUNDS, BEYOND, np.ones(5), wall=-2.0)[0].status == Status.GOAL_NOT_FINITE


def test_repeated_overflows_end_a_search_only_if_its_buffers_cannot_grow():
    def status(grows):
        options = {"wall": 0.1, "failure": Status.OVER_CAPACITY, "grows": grows}
        return search_for("newton", BOUNDS, BEYOND, np.zeros(5), **options)[0].status

    assert (status(True), status(False)) == (Status.CONVERGED, Status.OVER_CAPACITY)


def test_the_next_plan_carries_on_the_trend_within_the_bounds():
    search, last = FrameSearch(BOUNDS), np.array([0.1, 0.5, 1e4, 0.2, -0.4])
    state = search.before_descent(np.array([[0.2, 0.1, 4e4, 0.2, -0.2]]), 0.0)
    np.testing.assert_allclose(search.notes(state, last, 0)["plan"], [[0.27, 0, 5e4, 0.2, -0.1]])


def test_minus_infinity_is_no_minimum():
    for loss in -np.inf, jnp.asarray(-np.inf):
        assert judged(loss, Status.CONVERGED) == (np.inf, Status.GOAL_NOT_FINITE)


@pytest.mark.parametrize(("fall", "need"), [(0.05, Need.NOTHING), (0.1, Need.HESSIAN)])
def test_a_step_that_gains_more_than_its_model_foresaw_is_not_the_last(fall, need):
    """The model has 0.05 to gain. Beyond a kink the slope may stay as it is, which gains 0.1."""
    method, here = TrustRegion(6, 0.15), (np.zeros(1), 1.0)
    state = method.relinearise(method.init(1), *here, np.array([-1.0]), np.array([[10.0]]))
    state, _, is_last = method.propose(state._replace(radius=1.0), *here)
    assert is_last
    assert method.observe(state, 1.0, 1.0 - fall)[0].need == need
