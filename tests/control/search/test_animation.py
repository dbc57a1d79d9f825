import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.optimize
from tentacle import TIP, tentacle

import hydrostat as hs

TIGHT = hs.optimizers.Newton(iterations=20, tolerance=1e-12)


@pytest.fixture(scope="module")
def world():
    return tentacle()


def reach(world, offset=(0, 0.004, 0.002), effort=0.01):
    return hs.goals.position(world, np.add(TIP, offset), point=TIP) + effort * hs.goals.effort()


def by_scipy(world, goal):
    """The frame's minimum by an independent optimiser, from differences of plain steps."""
    state = world.initial_state()
    return scipy.optimize.minimize(
        lambda a: float(goal(state, hs.step(world, state, a), a)),
        np.zeros(4),
        bounds=[(-1, 1)] * 4,
        method="SLSQP",
        options={"ftol": 1e-12},
    )


@pytest.mark.parametrize("offset", [(0, 0.004, 0.002), (-0.02, 0.03, 0)], ids=["near", "too far"])
@pytest.mark.parametrize(
    "optimizer",
    [
        TIGHT,
        hs.optimizers.Newton(20, 1e-12, gradient_steps=3),
        hs.optimizers.LBFGS(100, 1e-12),
        hs.optimizers.GradientDescent(200, 1e-12),
    ],
    ids=["newton", "newton after gradient steps", "lbfgs", "gradient"],
)
def test_each_optimizer_finds_the_bounded_minimum(world, optimizer, offset):
    goal = reach(world, offset)
    run, expected = hs.animate(world, goal, 1, optimizer=optimizer), by_scipy(world, goal)
    assert run.stats["loss"][0] == pytest.approx(expected.fun, rel=1e-3)
    assert np.abs(run.activations).max() <= 1
    assert (np.abs(run.activations).max() == 1) == (offset[1] > 0.01)


def test_the_hessian_is_that_of_the_loss(world):
    def goal(before, after, a):
        return jnp.sum(jnp.sin(9 * after.positions) * after.velocities) * (1 + a[0] * a[2])

    state, a = world.initial_state(), np.array([0.3, -0.2, 0.1, 0.4])
    objective, point = hs.Controller(world, goal).start(state, a)
    gradient, hessian = objective.gradient_and_hessian(point)

    def loss(a):
        return float(goal(state, hs.step(world, state, a), a))

    steps = 1e-3 * np.eye(4)
    first = [(loss(a + u) - loss(a - u)) / 2e-3 for u in steps]
    second = [
        [
            (loss(a + u + v) - loss(a + u - v) - loss(a - u + v) + loss(a - u - v)) / 4e-6
            for u in steps
        ]
        for v in steps
    ]
    np.testing.assert_allclose(gradient, first, atol=1e-4 * np.abs(first).max())
    np.testing.assert_allclose(hessian, second, atol=1e-4 * np.abs(second).max())


def test_the_recorded_activations_give_the_recorded_frames(world):
    run = hs.animate(world, reach(world), 6)
    state = world.initial_state()
    for activations, positions in zip(run.activations, run.positions[1:], strict=True):
        state = hs.step(world, state, activations)
        np.testing.assert_array_equal(state.positions, positions)
    np.testing.assert_allclose(run.targets[-1, 0], np.add(TIP, (0, 0.004, 0.002)))
    assert run.tracking_error[-1, 0] < 5e-4


def test_a_resumed_run_is_the_unbroken_one(world, tmp_path):
    hs.animate(world, reach(world), 2, out=tmp_path)
    resumed = hs.animate(world, reach(world), 5, out=tmp_path, resume=True)
    np.testing.assert_array_equal(resumed.positions, hs.animate(world, reach(world), 5).positions)
    for other_world, goal in (world, reach(world, effort=1.0)), (tentacle(6e4), reach(world)):
        with pytest.raises(hs.RunError):
            hs.animate(other_world, goal, 6, out=tmp_path, resume=True)


def test_new_numbers_compile_nothing_and_take_effect(world):
    height, compiled = 0.052, []

    def plain(before, after, a):
        return (after.positions[-9:, 2].mean() - height) ** 2 + 1e-9 * a @ a

    def solve(world, effort):
        hs.animate(world, reach(world, (0, effort, 0), effort), 1)
        return hs.animate(world, plain, 1, optimizer=TIGHT).positions[1, -9:, 2].mean()

    assert solve(world, 0.001) == pytest.approx(0.052, abs=1e-5)

    def listener(event, *_, **__):
        compiled.extend([event] * event.endswith("backend_compile_duration"))

    height = 0.049
    jax.monitoring.register_event_duration_secs_listener(listener)
    try:
        assert solve(tentacle(young=7e4), 0.002) == pytest.approx(0.049, abs=1e-5)
    finally:
        jax.monitoring.unregister_event_duration_listener(listener)
    assert compiled == []


def test_a_failed_frame_leaves_the_earlier_ones(world, tmp_path):
    def goal(before, after, a):
        return reach(world)(before, after, a) + jnp.where(after.time > 0.06, jnp.nan, 0.0)

    with pytest.raises(hs.SolveError, match=r"Frame 3.*NaN"):
        hs.animate(world, goal, 5, out=tmp_path)
    assert hs.load_run(tmp_path).frames == 2


def test_a_goal_with_no_derivative_is_refused(world):
    with pytest.raises(hs.SolveError, match="derivatives are NaN"):
        hs.animate(world, lambda before, after, a: jnp.linalg.norm(a), 1)


@pytest.mark.parametrize(
    ("goal", "options", "error", "message"),
    [
        (lambda before, after, a: a, {}, ValueError, r"scalar, not shape \(4,\)"),
        (lambda before, after, a: None, {}, ValueError, "scalar"),
        (3.0, {}, TypeError, "function"),
        (hs.goals.effort(), {"optimizer": "adam"}, ValueError, "adam.*newton"),
        (hs.goals.effort(), {"horizon": 0}, ValueError, "horizon"),
    ],
)
def test_bad_arguments_are_named(world, goal, options, error, message):
    with pytest.raises(error, match=message):
        hs.animate(world, goal, 1, **options)


def test_an_alarm_ends_the_run_with_its_message_and_frame(world):
    late = hs.Goal(
        lambda *_: 0.0, alarms=(lambda state: "Too late." if state.time > 0.04 else None,)
    )
    with pytest.warns(hs.RunWarning, match="The run ends at frame 2. Too late."):
        assert hs.animate(world, reach(world) + late, frames=5).frames == 2


def test_a_goals_guess_is_where_the_search_starts(world):
    class Stay(hs.optimizers.Optimizer):
        def descend(self, objective, point):
            yield from ()

    guessed = hs.Goal(lambda *_: 0.0, guess=lambda state, last: np.full(4, 0.1 + state.time))
    run = hs.animate(world, reach(world) + guessed, frames=2, optimizer=Stay(1, 0.0))
    np.testing.assert_allclose(run.activations, [[0.1] * 4, [0.125] * 4])
