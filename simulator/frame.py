"""One frame in two halves: `solve` finds the minima, and `outcome` differentiates them.

A frame has `substeps` stages, and each stage `friction_passes` minima. The controller calls the
halves apart, so that it can differentiate a solution without solving for it again.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from ..contact import broad_phase
from ..contact.broad_phase import Candidates
from ..contact.buffers import FEW, Buffer
from . import integrators
from .energies.term import ContactTerm
from .implicit import Activations, Inputs, differentiable
from .line_search import pose_at
from .model import Model
from .newton import Minimum, Task, minimise
from .problem import Pose, build_problem
from .state import State
from .status import Status
from .stored_traces import stored

CONTACT_ROOMS = (0, 512, 2048, 8192, 32768, 131072, 524288)
"""The numbers of touching pairs that plain calls compile for."""


class Room(NamedTuple):
    """The sizes of the contact buffers. With no room for contacts, none of their code compiles."""

    contacts: int
    candidates: int

    @classmethod
    def for_contacts(cls, model: Model, contacts: int) -> "Room":
        if model.surface is None:
            return cls(0, 0)
        return cls(contacts, 8 * sum(model.surface.counts) + 16 * contacts)


class Guess(NamedTuple):
    """Where to start solving. Any guess leads to the same minimum, unless there are several."""

    motions: Float[Array, "substeps passes N 3"]
    """What each pass moves the nodes by; NaN to let them coast."""
    near: Candidates
    tolerance: Float[Array, ""]
    """As in `Task`. The default leaves errors of about 1e-12 m."""

    @classmethod
    def none(cls, model: Model, room: Room) -> "Guess":
        shape = model.settings.substeps, model.settings.friction_passes, len(model.owner), 3
        near = Candidates.none(shape[2], room.candidates)
        return cls(jnp.full(shape, jnp.nan, float), near, jnp.full((), 3e-4, float))


class Solution(NamedTuple):
    """Each array of `minima` and `lagged` has the leading axes (substeps, passes)."""

    minima: Pose
    lagged: Buffer
    """The pairs that bear friction in each pass."""
    guess: Guess | None
    """For solving the same frame again at nearby activations."""
    status: Array
    iterations: Array

    @classmethod
    def blank(cls, model: Model) -> "Solution":
        """Zeros, in the shapes of a trimmed solution with few contacts or none."""
        passes, zero = (model.settings.substeps, model.settings.friction_passes), np.int32(0)
        shapes = (FEW * model.expects_pairs, 4), ()
        none: Any = Buffer._make(np.zeros(passes + shape, np.int32) for shape in shapes)
        nodes: Any = np.zeros((*passes, len(model.owner), 3))
        return cls._make((Pose(nodes, none), none, None, zero, zero))

    def trimmed(self, *others: "Solution") -> "Solution":
        """With no guess, and just the room that its contacts and the others' need."""
        lists = [found for s in (self, *others) for found in (s.minima.touching, s.lagged)]
        most = max(np.asarray(found.count).max() for found in lists)
        roomy = any(found.capacity for found in lists)
        rows = next(size for size in (FEW * roomy, *CONTACT_ROOMS[1:]) if size >= most)

        def trim(found: Buffer) -> Buffer:
            kept = np.asarray(found.rows)[:, :, :rows]
            missing = (0, 0), (0, 0), (0, rows - kept.shape[2]), (0, 0)
            return Buffer._make((np.pad(kept, missing), found.count))

        minima = Pose(self.minima.nodes, trim(self.minima.touching))
        return self._replace(minima=minima, lagged=trim(self.lagged), guess=None)


def _like_solution(*arguments: Any) -> Solution:
    pairs, guess = Buffer._make((0, 0)), arguments[4]
    return Solution._make((Pose._make((0, pairs)), pairs, guess, 0, 0))


@stored(_like_solution, static=1)
def solve(
    model: Model,
    state: State,
    activations: Activations,
    forces: Array | None,
    guess: Guess,
    room: Room,
) -> Solution:
    """Minimise each pass of each substep. Not differentiable."""

    def substep(carry: tuple[State, Candidates, Array, Array], motions: Array) -> tuple:
        state, near, status, iterations = carry
        stage = integrators.begin(model, state, forces)
        coasting = jnp.zeros_like(motions).at[0, : len(state.velocities)]
        motions = jnp.where(
            jnp.isnan(motions), coasting.set(model.substep * state.velocities), motions
        )
        if model.surface is not None:
            near = broad_phase.refresh(model.surface, near, stage.start, motions[0], model.reach)
        pose, _ = pose_at(model, near, stage.start, room.contacts)
        overflowed = (near.pairs.overflowed | pose.touching.overflowed) & (
            status == Status.CONVERGED
        )

        def one_pass(last: Minimum, motion: Array) -> tuple[Minimum, tuple]:
            problem = build_problem(model, stage, activations, last.pose)
            found = minimise(model, problem, last, Task(motion, stage.flight, guess.tolerance))
            return found, (found.pose, last.pose.touching, found.pose.nodes - last.pose.nodes)

        start = Minimum(pose, near, jnp.where(overflowed, Status.OUT_OF_ROOM, status), iterations)
        last, record = scan(one_pass, start, motions)
        return (integrators.finish(model, state, stage, last.pose.nodes), *last[1:]), record

    status = jnp.where(state.ok, Status.CONVERGED, Status.ALREADY_FAILED).astype(jnp.int32)
    start = state, guess.near, status, jnp.int32(0)
    (_, near, status, iterations), (minima, lagged, motions) = scan(substep, start, guess.motions)
    return Solution(minima, lagged, Guess(motions, near, guess.tolerance), status, iterations)


@stored(lambda model, state, *_: state)
def outcome(
    model: Model, state: State, activations: Activations, forces: Array | None, solution: Solution
) -> State:
    """The state that a solution leads to. Its contact forces are the mean over the substeps."""
    ok, things = solution.status == Status.CONVERGED, len(model.frictions)

    def substep(state: State, record: tuple[Pose, Buffer]) -> tuple[State, tuple[Array, Array]]:
        stage = integrators.begin(model, state, forces)

        def one_pass(carry: tuple[Array, Array], record: tuple[Pose, Buffer]) -> tuple:
            (_, lag), (minimum, lagged) = carry, record
            inputs = Inputs(model, stage, Pose(lag, lagged), minimum.touching)
            return (lag, differentiable(inputs, activations, minimum.nodes, ok)), None

        (lag, nodes), _ = scan(one_pass, (stage.start, stage.start), record)
        minimum, lagged = jax.tree.map(lambda array: array[-1], record)
        problem = Inputs(model, stage, Pose(lag, lagged), minimum.touching).problem(activations)
        on_vertices, on_things = jnp.zeros_like(nodes), jnp.zeros((things, things, 3))
        for term in problem.of_kind(ContactTerm):
            on_vertices -= term.gradient(nodes)
            on_things += term.pair_forces(nodes, things)
        return integrators.finish(model, state, stage, nodes), (on_vertices, on_things)

    after, (on_vertices, on_things) = scan(substep, state, (solution.minima, solution.lagged))
    return after.replace(
        activations=activations,
        time=state.time + model.dt,
        ok=ok,
        contact_forces=on_vertices.mean(axis=0)[: len(state.positions)],
        pair_forces=on_things.mean(axis=0)[: model.num_bodies],
    )


def scan(body: Callable[[Any, Any], tuple[Any, Any]], carry: Any, each: Any) -> tuple[Any, Any]:
    """`lax.scan`, but a single turn is no loop: a loop would differentiate all that it carries."""
    if len(jax.tree.leaves(each)[0]) > 1:
        return lax.scan(body, carry, each)
    carry, result = body(carry, jax.tree.map(lambda array: array[0], each))
    return carry, jax.tree.map(lambda array: array[None], result)
