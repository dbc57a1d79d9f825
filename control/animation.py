"""`animate`: frame by frame, the activations that best reach a goal."""

from typing import Any, Unpack

import jax
import jax.numpy as jnp
import numpy as np

from ..materials.numbers import count
from ..simulator import Run, SolveError, State, World, frame
from ..simulator.recording import Advance, Folder, Options, record, traced_text
from ..simulator.status import Status, failure
from ..simulator.stepping import solve_plainly
from .goal import Goal, Loss, as_goal
from .objective import Objective, Point
from .optimizers import Optimizer, resolve
from .program import Program


class Controller:
    """Solves one frame at a time. `animate` is a loop round it."""

    def __init__(
        self, world: World, goal: Loss, *, optimizer: str | Optimizer = "newton", horizon: int = 1
    ) -> None:
        if not world.num_activations:
            raise ValueError("This world has no muscles to solve for; give a body some fibers.")
        self.world, self.goal, self.optimizer = world, as_goal(goal), resolve(optimizer)
        self.horizon = count(horizon, "horizon")
        state = world.initial_state()
        self.program = Program.of(
            lambda before, after, a, _: self.goal(before, after, a),
            state,
            state,
            state.activations,
            None,
        )
        self._markers = Program.of(lambda state: _markers(self.goal, state), state)

    def start(self, state: State, plan: Any = None) -> tuple[Objective, Point]:
        """The objective from `state`, and its value at a plan: the last activations, by default."""
        plan = np.broadcast_to(
            state.activations if plan is None else plan, (self.horizon, self.world.num_activations)
        )
        objective = Objective(self.world.model, state, self.program, None)
        point = objective.evaluate(np.array(plan))
        if point.status != Status.CONVERGED:
            raise failure(point.status, state.time)
        if not np.isfinite(point.loss):
            raise SolveError(
                f"The goal is {point.loss} (NaN or infinite) at t = {state.time:.6g} s."
            )
        return objective, point

    def advance(self, state: State, plan: Any = None) -> Advance:
        """The next frame, with notes on how it was reached."""
        model, (objective, point) = self.world.model, self.start(state, plan)
        iterates = [point, *self.optimizer.descend(objective, point)]
        point = iterates[-1]
        # Solved once more as `step` would, so that the activations alone give these very bits.
        solution = solve_plainly(model, state, point.plan[0])
        after = frame.outcome(model, state, point.plan[0], None, solution)
        notes = {
            "plan": np.concatenate([point.plan[1:], point.plan[-1:]]),
            "stats.loss": point.loss,
            "stats.iterations": len(iterates) - 1,
            "stats.step_iterations": objective.iterations + int(solution.iterations),
        }
        return Advance(after, solution, notes | self.markers(after))

    def markers(self, state: State) -> dict[str, Any]:
        return _run(self._markers, state)


def animate(
    world: World,
    goal: Loss,
    frames: int,
    *,
    optimizer: str | Optimizer = "newton",
    horizon: int = 1,
    out: Folder = None,
    **options: Unpack[Options],
) -> Run:
    """Each frame, minimise `goal(before, after, activations)` over activations in [-1, 1].

    `optimizer` is "newton", "lbfgs", "gradient", or one of `hydrostat.optimizers` with settings of
    your own. A `horizon` of k minimises the goal's mean over the next k frames, and takes the
    first. `out` and the other options are those of `simulate`.
    """
    controller = Controller(world, goal, optimizer=optimizer, horizon=horizon)
    state = world.initial_state()
    first = {"plan": np.zeros((horizon, world.num_activations)), "stats.step_iterations": 0}
    return record(
        world,
        count(frames, "frames", 0),
        lambda _, state, last: controller.advance(state, last["plan"]),
        out,
        first_notes=first | jax.device_get(controller.markers(state)),
        target_names=tuple(name for name, _ in controller.goal.markers),
        identity=(
            traced_text(controller.goal, state, state, state.activations),
            repr(controller.optimizer),
        ),
        **options,
    )


def _markers(goal: Goal, state: State) -> dict[str, Any]:
    markers = jnp.array([marker(state) for _, marker in goal.markers]).reshape(-1, 2, 3)
    return {"targets": markers[:, 0], "tracked": markers[:, 1]}


@jax.jit
def _run(program: Program, *arguments: Any) -> Any:
    return program(*arguments)
