"""Newton's method in a trust region, as a `DescentMethod`, and a way to start it with another."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ...support.arrays import namespace
from .bounds import Values, moved
from .branching import branch, choose
from .machine import DescentMethod, Need
from .quadratic import Quadratic

# The trials that are made from one Hessian, at most.
_TRIALS = 8

# A fall of less than this share of the loss is rounding.
_ROUNDING = 1e-12

# A step that is cut short ends the descent if it gains under this share of the tolerance.
_OF_A_SHORT_STEP = 0.3

# Beside a kink the curvature is far higher than just beyond it, so the model sees too little to
# gain. A step is therefore never the last if it gains over this multiple of what the model
# foresaw.
_UNFORESEEN = 1.2

# A gain under this share of the tolerance is worth no further trial.
_NEGLIGIBLE = 0.03


class TrustRegionState(NamedTuple):
    need: Values
    quadratic: Quadratic
    step: Values
    """That of the last proposal."""
    radius: Values = 0.0
    """How long a step may be; zero until the first Hessian sets it."""
    available: Values = 0.0
    """The fall to the model's minimum within the bounds."""
    is_last: Values = False
    """Whether the last proposal ends the descent if it is taken."""
    rejections: Values = 0
    """Since the last Hessian."""
    iterations: Values = 0


@dataclass(frozen=True)
class TrustRegion:
    """Steps to the quadratic model's minimum within a radius, which shrinks until the loss falls.

    A step is the last if the model's own minimum lies at most `tolerance` of the loss below it. A
    step that the radius has cut short says little about what is left: where contacts stick or slip,
    the radius shrinks long before the loss stops falling. It is the last only if it gains far less.
    """

    iterations: int
    tolerance: float
    derivatives = (Need.HESSIAN,)

    def init(self, size: int) -> TrustRegionState:
        return TrustRegionState(Need.HESSIAN, Quadratic.blank(size), np.zeros(size))

    def relinearise(
        self,
        state: TrustRegionState,
        scaled: Values,
        loss: Values,
        gradient: Values,
        hessian: Values,
    ) -> TrustRegionState:
        quadratic = Quadratic.of(gradient, hessian, scaled)
        available = quadratic.gain(quadratic.step(np.inf))
        return state._replace(
            need=choose(available > _ROUNDING * abs(loss), Need.TRIAL, Need.NOTHING),
            quadratic=quadratic,
            available=available,
            radius=choose(state.radius == 0, quadratic.first_radius(), state.radius),
            rejections=0,
        )

    def propose(
        self, state: TrustRegionState, scaled: Values, loss: Values
    ) -> tuple[TrustRegionState, Values, Values]:
        step = state.quadratic.step(state.radius)
        little = self._little(loss)
        gains_little = (state.available <= little) | (
            state.quadratic.gain(step) <= _OF_A_SHORT_STEP * little
        )
        is_last = gains_little | (state.iterations + 1 == self.iterations)
        return state._replace(step=step, is_last=is_last), moved(scaled, step), is_last

    def observe(
        self, state: TrustRegionState, loss: Values, trial_loss: Values
    ) -> tuple[TrustRegionState, Values]:
        taken, fall = trial_loss < loss, loss - trial_loss
        gain, negligible = state.quadratic.gain(state.step), _NEGLIGIBLE * self._little(loss)
        goes_further = (
            (fall > _UNFORESEEN * gain)
            & (fall > negligible)
            & (state.iterations + 1 < self.iterations)
        )
        need = choose(
            taken,
            choose(goes_further, Need.HESSIAN, choose(state.is_last, Need.NOTHING, Need.HESSIAN)),
            choose(
                (state.rejections + 1 < _TRIALS) & (gain > negligible), Need.TRIAL, Need.NOTHING
            ),
        )
        state = state._replace(
            need=need,
            radius=state.quadratic.next_radius(state.radius, state.step, fall),
            rejections=choose(taken, 0, state.rejections + 1),
            iterations=state.iterations + taken,
        )
        return state, taken

    def _little(self, loss: Values) -> Values:
        """The gain that is not worth another Hessian.

        The ready goals have a loss of 1 at a miss of 1% of the body's size. Above that, what one
        frame leaves undone piles up in the next, so this grows only as the root of the loss.
        """
        return self.tolerance * namespace(loss).minimum(abs(loss), abs(loss) ** 0.5)


class WarmedUpState(NamedTuple):
    warm_up: Any
    newton: TrustRegionState

    @property
    def is_warming_up(self) -> Values:
        return self.warm_up.need != Need.NOTHING

    @property
    def need(self) -> Values:
        return choose(self.is_warming_up, self.warm_up.need, self.newton.need)


@dataclass(frozen=True)
class WarmedUp:
    """A method that needs only gradients, until it stops, and then Newton's."""

    warm_up: DescentMethod
    newton: TrustRegion
    derivatives = (Need.GRADIENT, Need.HESSIAN)

    def init(self, size: int) -> WarmedUpState:
        return WarmedUpState(self.warm_up.init(size), self.newton.init(size))

    def relinearise(
        self,
        state: WarmedUpState,
        scaled: Values,
        loss: Values,
        gradient: Values,
        hessian: Values | None,
    ) -> WarmedUpState:
        given = scaled, loss, gradient, hessian
        if hessian is None:
            return state._replace(warm_up=self.warm_up.relinearise(state.warm_up, *given))
        return state._replace(newton=self.newton.relinearise(state.newton, *given))

    def propose(
        self, state: WarmedUpState, scaled: Values, loss: Values
    ) -> tuple[WarmedUpState, Values, Values]:
        def by_warm_up() -> tuple[WarmedUpState, Values, Values]:
            warm_up, trial, _ = self.warm_up.propose(state.warm_up, scaled, loss)
            return state._replace(warm_up=warm_up), trial, False

        def by_newton() -> tuple[WarmedUpState, Values, Values]:
            newton, trial, is_last = self.newton.propose(state.newton, scaled, loss)
            return state._replace(newton=newton), trial, is_last

        return branch(state.is_warming_up, by_warm_up, by_newton)

    def observe(
        self, state: WarmedUpState, loss: Values, trial_loss: Values
    ) -> tuple[WarmedUpState, Values]:
        def by_warm_up() -> tuple[WarmedUpState, Values]:
            warm_up, taken = self.warm_up.observe(state.warm_up, loss, trial_loss)
            return state._replace(warm_up=warm_up), taken

        def by_newton() -> tuple[WarmedUpState, Values]:
            newton, taken = self.newton.observe(state.newton, loss, trial_loss)
            return state._replace(newton=newton), taken

        return branch(state.is_warming_up, by_warm_up, by_newton)
