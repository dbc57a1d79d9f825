"""What an optimiser on the host minimises: it solves trial plans, each from the one before."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ..contact.friction import CREEP_SPEED
from ..simulator import State, frame
from ..simulator.frame import Guess, Room, Solution
from ..simulator.model import Model
from ..simulator.program import Program
from ..simulator.status import Status
from ..simulator.stepping import no_guess, rooms, solve_afresh
from . import chain_rule

Plan = Float[np.ndarray, "horizon M"]

# The next frame starts from activations that carry on by this share of their last change.
_CARRY = 0.7

# A trial needs its loss, not its last digits: its last step may be this share of the body's size.
_TRIAL_STEP = 1e-4


class Point(NamedTuple):
    """A plan and what it leads to. Its loss is infinite if a step failed."""

    plan: Plan
    loss: float
    status: int
    states: list[State]
    solutions: list[Solution]
    guesses: list[Guess]
    final: bool = False
    """Whether its first frame was solved as `step` solves it, to the last bit."""


class Objective:
    """From one state. `goal` takes (before, after, activations) and returns a scalar."""

    def __init__(self, model: Model, state: State, goal: Program) -> None:
        self.model, self.state, self.goal = model, state, goal
        self.iterations = 0
        """Of the simulator's Newton method, so far."""
        self._tolerance = np.asarray(trial_tolerance(model))
        self._slopes: np.ndarray | None = None
        self._rooms = rooms(model)
        self._room: Room = next(self._rooms)
        self._sent_back = False
        self._fields = chain_rule.fields_read(goal)

    def evaluate(self, plan: Plan, near: Point | None = None, *, final: bool = False) -> Point:
        """Solve the plan's frames, starting from the solutions at a point `near` it."""
        point, state = Point(plan, np.inf, Status.CONVERGED, [], [], [], final), self.state
        for activations, guess in zip(plan, self._guesses(plan, near), strict=True):
            if plainly := final and not point.states:
                solution = solve_afresh(self.model, state, activations)
            else:
                solution = frame.solve(self.model, state, activations, None, guess, self._room)
            status = int(solution.status)
            self.iterations += int(solution.iterations)
            if status == Status.OUT_OF_ROOM and not plainly and self._grow(is_trial=bool(near)):
                return self.evaluate(plan, near, final=final)
            if status != Status.CONVERGED:
                return point._replace(status=status)
            point.guesses.append(solution.guess or guess)
            point.solutions.append(solution)
            state = frame.outcome(self.model, state, activations, None, solution.trimmed())
            point.states.append(state)
        loss = chain_rule.total(self.goal, self.state, point.states, plan)
        solutions = [solution.trimmed(*point.solutions) for solution in point.solutions]
        return point._replace(loss=float(loss), solutions=solutions)

    def _grow(self, is_trial: bool) -> bool:
        """A larger room has to compile, so one overbold trial is sent back before it is taken."""
        if is_trial and not self._sent_back:
            self._sent_back = True
            return False
        room, self._room = self._room, next(self._rooms, self._room)
        return room != self._room

    def _guesses(self, plan: Plan, near: Point | None) -> Iterator[Guess]:
        """The solutions at `near`, moved on as the last Hessian's Z = ds/da foresees."""
        fresh = no_guess(self.model, self._room)._replace(tolerance=self._tolerance)
        if near is None:
            yield from [fresh] * len(plan)
            return
        moves = np.zeros((len(plan), len(self.model.masses), 3))
        if self._slopes is not None:
            moves = np.diff(np.tensordot(self._slopes, plan - near.plan), axis=0, prepend=0.0)
        for guess, move in zip(near.guesses, moves, strict=True):
            motions = np.array(guess.motions)
            motions[:, 0, : len(move)] += move / len(motions)
            fits = guess.near.pairs.capacity == fresh.near.pairs.capacity
            yield fresh._replace(motions=motions, near=guess.near if fits else fresh.near)

    def compile_hessian(self, horizon: int) -> None:
        """For a first frame. It needs no solve, so a second thread can do it meanwhile."""
        solution = Solution.blank(self.model)
        plan = np.zeros((horizon, self.model.num_activations))
        weights = {n: np.zeros((horizon, *getattr(self.state, n).shape)) for n in self._fields}
        solutions = [solution] * horizon
        chain_rule.curvature.compile(self.model, self.state, plan, solutions, weights)

    def gradient(self, point: Point) -> np.ndarray:
        weights, direct = self._goal_gradient(point)
        through = chain_rule.gradient(self.model, self.state, point.plan, point.solutions, weights)
        return (np.asarray(through) + np.asarray(direct)).ravel()

    def gradient_and_hessian(self, point: Point) -> tuple[np.ndarray, np.ndarray]:
        solved = self.model, self.state, point.plan, point.solutions
        curvature, slopes = chain_rule.curvature(*solved, self._goal_gradient(point)[0])
        self._slopes = np.asarray(slopes["positions"])
        frames = self.goal, self.state, point.states, point.plan
        gradient, hessian = chain_rule.joined(*frames, slopes, curvature)
        return np.asarray(gradient), np.asarray(hessian)

    def _goal_gradient(self, point: Point) -> tuple[chain_rule.Fields, Array]:
        frames = self.goal, self.state, point.states, point.plan
        return chain_rule.goal_gradient(*frames, self._fields)


@jax.jit
def trial_tolerance(model: Model) -> Array:
    """As a `Guess` takes it."""
    rest, own = model.sparsity.rest, (model.owner == 0)[:, None]
    size = jnp.max(jnp.where(own, rest, -jnp.inf).max(0) - jnp.where(own, rest, jnp.inf).min(0))
    return jnp.minimum(_TRIAL_STEP * size / (CREEP_SPEED * model.substep), 4.0)


def carried_on(activations: Any, plan: Any) -> Any:
    """The plan that the next frame starts from, once this one's has followed `activations`."""
    xp = plan.__array_namespace__()
    previous, last = xp.vstack([activations, plan])[-2:]
    return xp.vstack([plan[1:], xp.clip(last + _CARRY * (last - previous), -1, 1)])
