"""Phases: goals that take turns, by the clock or at an event."""

from collections.abc import Callable, Iterable
from dataclasses import KW_ONLY, dataclass

from ...simulator import SolveError, State
from ...support.aliases import Truth
from ...support.arguments import positive
from .goal import Goal, Loss, as_goal

Event = Callable[[State, State], Truth]
"""Says from the states before and after a frame whether something has happened."""

# Times are sums of steps, so they fall short of a round number by rounding.
_INSTANT = 1e-9


@dataclass(frozen=True, eq=False)
class Phase:
    """One part of a motion. `animate` takes a list of phases, and works for each in turn.

    Within a phase, the time that its goal and its event see counts from the phase's start.

    Args:
        goal: What the muscles work for: a `Goal`, or a function of (before, after, activations).
        until: Its length in seconds, or an event: a function of the states before and after a frame
            that says whether the phase has ended. `hs.events` has ready ones. The last phase never
            ends, so it needs neither.
        aim: In place of `goal`: a function that makes it from the state that the phase starts in.
        within: Seconds after which an event that has not come raises a `SolveError`.
        name: Identifies it in messages.

    Raises:
        ValueError: Unless exactly one of `goal` and `aim` is given, or if a time is not positive.

    Examples:
        >>> flesh = hs.materials.StableNeoHookean(1e5, 0.4)
        >>> world = hs.World([hs.Body(hs.shapes.box(0.1, 1), flesh)])
        >>> crouch = hs.Phase(hs.goals.position(world, 0.04, axes="z"), until=0.3, name="crouch")
        >>> push = hs.Phase(hs.goals.velocity(world, (0, 0, 1)), until=hs.events.lift_off(world))
        >>> hop = [crouch, push, hs.Phase(hs.goals.effort())]
    """

    goal: Loss | None = None
    until: float | Event | None = None
    _: KW_ONLY
    aim: Callable[[State], Loss] | None = None
    within: float | None = None
    name: str = "phase"

    def __post_init__(self) -> None:
        if (self.goal is None) == (self.aim is None):
            raise ValueError(f"The phase {self.name!r} needs either a goal or an aim.")
        as_goal(self.goal or self.aim)
        if self.until is not None and not callable(self.until):
            positive(self.until, "A phase's length, `until`,")
        if self.within is not None:
            positive(self.within, "within")

    def goal_from(self, start: State) -> Goal:
        """The goal on the run's own clock, if the phase begins in the state `start`."""
        goal = as_goal(self.goal if self.aim is None else self.aim(start))
        guess = goal.guess
        return Goal(
            lambda before, after, a: goal(_since(start, before), _since(start, after), a),
            tuple((name, lambda s, f=f: f(_since(start, s))) for name, f in goal.markers),
            tuple(lambda s, f=f: f(_since(start, s)) for f in goal.alarms),
            guess and (lambda state, activations: guess(_since(start, state), activations)),
        )

    def is_over(self, start: State, before: State, after: State) -> bool:
        """Whether the frame from `before` to `after` was its last."""
        before, after = _since(start, before), _since(start, after)
        if not callable(self.until):
            return self.until is not None and float(after.time) > self.until - _INSTANT
        if self.until(before, after):
            return True
        if self.within is not None and float(after.time) > self.within - _INSTANT:
            event = getattr(self.until, "__name__", "its event")
            raise SolveError(
                f"The phase {self.name!r} has waited {self.within:g} s for {event}, in vain. "
                "Strengthen the muscles, ask for less, or raise `within`."
            )
        return False


def as_phases(goal: Loss | Phase | Iterable[Phase]) -> tuple[Phase, ...]:
    """A lone goal is a phase that never ends."""
    if not isinstance(goal, Phase | list | tuple):
        return (Phase(as_goal(goal)),)
    phases = (goal,) if isinstance(goal, Phase) else tuple(goal)
    if not phases or not all(isinstance(phase, Phase) for phase in phases):
        raise TypeError("A list must hold one or more Phase, and only those; goals add with +.")
    for index, phase in enumerate(phases[:-1]):
        if phase.until is None:
            raise ValueError(f"Phase {index} ({phase.name!r}) has no `until`, so none can follow.")
    return phases


def _since(start: State, state: State) -> State:
    return state.replace(time=state.time - float(start.time))
