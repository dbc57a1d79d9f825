"""What a goal is: a scalar JAX function of (before, after, activations). Goals add and scale."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple, cast

import jax.numpy as jnp
from jaxtyping import Array, Float

from ...simulator import State
from ...support.aliases import Numbers, Scalar
from ...support.arguments import number

Loss = Callable[[State, State, Array], Scalar]
"""A JAX function of the states before and after a frame, and that frame's activations, (M,)."""


class Marker(NamedTuple):
    """A point that a goal steers, for the viewer. A coordinate left free has the target NaN."""

    target: Float[Array, " 3"]
    tracked: Float[Array, " 3"]


@dataclass(frozen=True, eq=False)
class Goal:
    """A loss that can be added to others and weighted, as in `10 * reach + effort`.

    A weight is a number, or a JAX function of the time in seconds. A plain function may be added to
    a `Goal` as it is, but must be wrapped in one to be weighted.

    Args:
        loss: `loss(before, after, activations)` is a JAX function of the `State` before a frame,
            the one after it, and the frame's activations, (M,). It returns one number.
        markers: Points for the viewer to show, as (name, function of a state). The ready goals fill
            them in.
        alarms: Plain functions of a state that return None, or else a message. `animate` ends its
            run at the first frame that raises one, and warns with that message.
        guess: `guess(state, activations)` may improve on the (M,) activations from which `animate`
            would start its search in that state. Of a sum of goals, the first that has one counts.

    Examples:
        >>> flesh = hs.materials.StableNeoHookean(1e5, 0.4)
        >>> world = hs.World([hs.Body(hs.shapes.box(0.1, 1), flesh)])
        >>> rise = hs.Goal(lambda before, after, activations: -after.positions[:, 2].max())
        >>> state = world.initial_state()
        >>> float((10 * rise)(state, state, state.activations))
        -1.0
    """

    loss: Loss
    markers: tuple[tuple[str, Callable[[State], Marker]], ...] = ()
    alarms: tuple[Callable[[State], str | None], ...] = ()
    guess: Callable[[State, Array], Numbers] | None = None

    def __call__(self, before: State, after: State, activations: Array) -> Float[Array, ""]:
        """The loss of one frame.

        Args:
            before: The state at the frame's start.
            after: The state at its end.
            activations: Those applied during it, (M,).

        Raises:
            ValueError: If the function does not return one number.
        """
        value = self.loss(before, after, activations)
        if value is None or isinstance(value, tuple | list | dict) or jnp.ndim(value):
            found = (
                f"shape {shape}" if (shape := getattr(value, "shape", ())) else type(value).__name__
            )
            raise ValueError(f"A goal must return a scalar, not {found}; sum its squares.")
        return jnp.asarray(value, float)

    def __add__(self, other: "Loss | int") -> "Goal":
        if isinstance(other, int) and other == 0:  # Where `sum` starts.
            return self
        addend = as_goal(other)
        joined = (
            self.markers + addend.markers,
            self.alarms + addend.alarms,
            self.guess or addend.guess,
        )
        return Goal(lambda *frame: self(*frame) + addend(*frame), *joined)

    def __mul__(self, weight: Any) -> "Goal":
        """Weighted by a number, or by a function of the time."""
        kept = self.markers, self.alarms, self.guess
        if callable(weight):
            varying: Any = weight
            return Goal(lambda b, after, a: varying(after.time) * self(b, after, a), *kept)
        weight = number(weight, "A goal's weight")
        return Goal(lambda *frame: weight * self(*frame), *kept)

    def __truediv__(self, divisor: Any) -> "Goal":
        return self * (1 / divisor)

    __radd__, __rmul__ = __add__, __mul__
    __array_ufunc__ = None  # So that a NumPy number times a goal is a goal.


def as_goal(goal: Any) -> Goal:
    """`goal` as a `Goal`, if it is one or is a function."""
    if not callable(goal):
        raise TypeError(
            f"A goal must be a function of (before, after, activations), not {type(goal).__name__}."
        )
    return goal if isinstance(goal, Goal) else Goal(cast(Loss, goal))
