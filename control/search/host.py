"""Drives the search from Python. Each solve and derivative is a compiled call of its own.

The contact buffers can grow between calls, and a user's own `descend` can take a method's place.
"""

from collections.abc import Iterable, Iterator

import numpy as np

from ...simulator import State
from ...simulator.runs.recording import Advance
from ...simulator.stepping.status import Status, failure
from ...simulator.world.model import Model
from ...support.program import PackedProgram
from .machine import DescentMethod, FrameSearch, Need, SearchStage, SearchState
from .objective import Objective, Plan, Point


def start(
    model: Model, state: State, goal: PackedProgram, plan: Plan, *, is_hasty: bool = False
) -> tuple[Objective, Point]:
    """The search up to its descent: the frame's objective, and the point to descend from."""
    objective = Objective(model, state, goal, is_hasty=is_hasty)
    search = FrameSearch(objective.bounds)
    progress, point = search.init(plan, np.asarray(state.activations)), None
    while search.need(progress) == Need.TRIAL:
        if point is not None:  # Forget the buffers that the failed plan needed.
            objective = Objective(model, state, goal, is_hasty=is_hasty)
        progress, point = _try(search, progress, objective, point)
    _check(progress, objective)
    assert point is not None
    return objective, point


def descend(method: DescentMethod, objective: Objective, point: Point) -> Iterator[Point]:
    """Each trial that the method takes. Nothing is worked out before it is asked for."""
    search = FrameSearch(objective.bounds, method)
    progress = search.before_descent(point.plan, point.loss)
    while progress.stage == SearchStage.DESCENT:
        if (need := search.need(progress)) == Need.GRADIENT:
            progress = search.relinearise(progress, objective.gradient(point))
        elif need == Need.HESSIAN:
            progress = search.relinearise(progress, *objective.gradient_and_hessian(point))
        else:
            progress, best = _try(search, progress, objective, point)
            if best is not point and best.status == Status.CONVERGED:
                yield (point := best)
    _check(progress, objective)


def finish(objective: Objective, iterates: Iterable[Point]) -> Advance:
    """The search after its descent, whose first point and iterates are given."""
    *earlier, point = iterates
    search = FrameSearch(objective.bounds)
    progress = search.before_descent(point.plan, point.loss)._replace(
        status=point.status, final=point.final, iterations=len(earlier)
    )
    progress = search.after_descent(progress)
    if search.need(progress) == Need.TRIAL:
        progress, point = _try(search, progress, objective, point)
    _check(progress, objective)
    last = objective.padding.trim.activations(objective.state.activations)
    notes = search.notes(progress, last, objective.iterations)
    return Advance(objective.padding.trimmed(point.solutions[0].after), point.solutions[0], notes)


def _try(
    search: FrameSearch, progress: SearchState, objective: Objective, best: Point | None
) -> tuple[SearchState, Point]:
    """Solve the next proposal. The point is that trial if it is taken, and otherwise `best`."""
    progress, proposal = search.propose(progress)
    near = best if proposal.warm else None
    trial = objective.evaluate(proposal.plan, near, final=bool(proposal.final))
    progress, taken = search.observe(progress, proposal, trial.loss, trial.status)
    return progress, trial if taken or best is None else best


def _check(progress: SearchState, objective: Objective) -> None:
    if progress.status != Status.CONVERGED:
        raise failure(progress.status, objective.state.time, objective.model)
