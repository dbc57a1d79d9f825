"""The loss of the next frames as a function of their activations, with its exact derivatives.

The simulator's share of the Hessian is compiled apart from the goal's, once for each world. With s
the states that the activations lead to and Z = ds/da, the chain rule joins them:

    H = Hessian of (dL/ds . s(a))  +  Hessian of L(s + Z da, a + da)
"""

import dataclasses
import functools
from collections.abc import Iterator
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from .. import derivatives
from ..contact.friction import CREEP_SPEED
from ..simulator import State, frame
from ..simulator.frame import Guess, Room, Solution
from ..simulator.model import Model
from ..simulator.program import Program
from ..simulator.status import Status
from ..simulator.stepping import no_guess, rooms, solve_afresh

Plan = Float[np.ndarray, "horizon M"]
Fields = dict[str, Array]

_MOVING = ("positions", "velocities", "contact_forces", "pair_forces", "history")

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
        character = np.asarray(model.sparsity.rest)[np.asarray(model.owner) == 0]
        creep = CREEP_SPEED * float(model.dt) / model.settings.substeps
        self._tolerance = np.minimum(_TRIAL_STEP * np.ptp(character, axis=0).max() / creep, 4.0)
        self._slopes: np.ndarray | None = None
        self._rooms = rooms(model)
        self._room: Room = next(self._rooms)
        self._sent_back = False
        names = [field.name for field in dataclasses.fields(State)]
        read = {name for name, reads in zip(2 * names, goal.reads(), strict=False) if reads}
        # Positions and velocities cost next to nothing, and most goals then share one program.
        self._fields = _MOVING[:2] + tuple(name for name in _MOVING[2:] if name in read)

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
        loss = _loss(self.goal, self.state, point.states, plan)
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
        _curvature.lower(self.model, self.state, plan, [solution] * horizon, weights).compile()

    def gradient(self, point: Point) -> np.ndarray:
        weights, direct = self._goal_gradient(point)
        through = _gradient(self.model, self.state, point.plan, point.solutions, weights)
        return (np.asarray(through) + np.asarray(direct)).ravel()

    def gradient_and_hessian(self, point: Point) -> tuple[np.ndarray, np.ndarray]:
        weights, _ = self._goal_gradient(point)
        curvature, slopes = _curvature(self.model, self.state, point.plan, point.solutions, weights)
        self._slopes = np.asarray(slopes["positions"])
        frames = self.goal, self.state, point.states, point.plan
        gradient, hessian = _goal_hessian(*frames, slopes)
        size = point.plan.size
        hessian = (np.asarray(hessian) + np.asarray(curvature)).reshape(size, size)
        return np.asarray(gradient).ravel(), (hessian + hessian.T) / 2

    def _goal_gradient(self, point: Point) -> tuple[Fields, Array]:
        frames = self.goal, self.state, point.states, point.plan
        return _goal_gradient(*frames, self._fields)


def _stacked(trees: list[Any]) -> Any:
    return jax.tree.map(lambda *arrays: jnp.stack(arrays), *trees)


def _total(goal: Program, first: State, states: State, plan: Array) -> Array:
    """The mean of the goal over the frames, for `states` stacked along an axis."""

    def one(before: State, pair: tuple[State, Array]) -> tuple[State, Array]:
        after = pair[0].replace(activations=pair[1])
        return after, goal(before, after, pair[1])

    return frame.scan(one, first, (states, plan))[1].mean()


@jax.jit
def _loss(goal: Program, first: State, states: list[State], plan: Array) -> Array:
    return _total(goal, first, _stacked(states), plan)


@functools.partial(jax.jit, static_argnames="names")
def _goal_gradient(
    goal: Program,
    first: State,
    states: list[State],
    plan: Array,
    names: tuple[str, ...],
) -> tuple[Fields, Array]:
    stacked = _stacked(states)

    def loss(fields: Fields, plan: Array) -> Array:
        return _total(goal, first, stacked.replace(**fields), plan)

    return jax.grad(loss, (0, 1))({name: getattr(stacked, name) for name in names}, plan)


@jax.jit
def _goal_hessian(
    goal: Program, first: State, states: list[State], plan: Array, slopes: Fields
) -> tuple[Array, Array]:
    stacked = _stacked(states)

    def loss(change: Array) -> Array:
        moved = {n: getattr(stacked, n) + jnp.tensordot(z, change) for n, z in slopes.items()}
        return _total(goal, first, stacked.replace(**moved), plan + change)

    return derivatives.value_gradient_hessian(loss)(jnp.zeros_like(plan))[1:]


def _weighted(
    plan: Array, model: Model, first: State, solutions: list[Solution], weights: Fields
) -> tuple[Array, Fields]:
    def one(state: State, pair: tuple[Array, Solution]) -> tuple[State, Fields]:
        state = frame.outcome(model, state, pair[0], None, pair[1])
        return state, {name: getattr(state, name) for name in weights}

    fields = frame.scan(one, first, (plan, _stacked(solutions)))[1]
    return sum((jnp.vdot(weights[name], fields[name]) for name in weights), jnp.zeros(())), fields


@jax.jit
def _gradient(
    model: Model, first: State, plan: Array, solutions: list[Solution], weights: Fields
) -> Array:
    return jax.grad(_weighted, has_aux=True)(plan, model, first, solutions, weights)[0]


@jax.jit
def _curvature(
    model: Model, first: State, plan: Array, solutions: list[Solution], weights: Fields
) -> tuple[Array, Fields]:
    """One complex step of the reverse pass gives its Hessian, and Z on the way."""
    backward = jax.grad(_weighted, has_aux=True)
    return derivatives.jacobian(lambda plan: backward(plan, model, first, solutions, weights))(plan)
