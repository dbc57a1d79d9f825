"""The per-frame optimisers. They differ in how they propose a step, and share the line search."""

import functools
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np

from ..materials.numbers import count, non_negative
from ..simulator import SolveError
from .bounded import minimise_in_box
from .objective import Objective, Point


@dataclass(frozen=True)
class Optimizer:
    """Stops after `iterations`, or once a step promises less than `tolerance` of the loss."""

    iterations: int
    tolerance: float

    def __post_init__(self) -> None:
        count(self.iterations, "iterations")
        non_negative(self.tolerance, "tolerance")

    def descend(self, objective: Objective, point: Point) -> Iterator[Point]:
        """Each iterate after `point`. Their losses fall, and their activations are in [-1, 1]."""
        raise NotImplementedError


@dataclass(frozen=True)
class Newton(Optimizer):
    """Line-search Newton on the exact Hessian, after `gradient_steps` of gradient descent."""

    iterations: int = 6
    tolerance: float = 0.02
    gradient_steps: int = 0

    def descend(self, objective: Objective, point: Point) -> Iterator[Point]:
        if self.gradient_steps:
            for point in GradientDescent(self.gradient_steps).descend(objective, point):  # noqa: B020
                yield point
        for _ in range(self.iterations):
            gradient, hessian = _finite(*objective.gradient_and_hessian(point))
            values, vectors = np.linalg.eigh(hessian)
            floor = max(1e-10 * np.abs(values).max(), 1e-6 * np.abs(gradient).max(), 1e-300)
            convex = (vectors * np.maximum(np.abs(values), floor)) @ vectors.T
            plan = point.plan.ravel()
            step = minimise_in_box(gradient, convex, -1 - plan, 1 - plan)
            if -step @ (gradient + convex @ step / 2) <= self.tolerance * abs(point.loss):
                return
            if (better := _line_search(objective, point, gradient, step)) is None:
                return
            yield (point := better)


@dataclass(frozen=True)
class GradientDescent(Optimizer):
    """Projected gradient descent, with the step lengths of Barzilai and Borwein (1988)."""

    iterations: int = 30
    tolerance: float = 1e-4

    def descend(self, objective: Objective, point: Point) -> Iterator[Point]:
        memory = self._start(point.plan.ravel())
        for _ in range(self.iterations):
            (gradient,), plan = _finite(objective.gradient(point)), point.plan.ravel()
            free = ~((np.abs(plan) >= 1) & (plan * gradient < 0))
            if not np.any(gradient * free):
                return
            step, memory = self._propose(memory, plan, gradient * free, point.loss)
            if (better := _line_search(objective, point, gradient, step * free)) is None:
                return
            gain, point = point.loss - better.loss, better
            yield point
            if gain <= self.tolerance * abs(point.loss):
                return

    def _start(self, plan: np.ndarray) -> Any:
        return None

    def _propose(self, memory: Any, plan: np.ndarray, gradient: np.ndarray, loss: float) -> tuple:
        length = _first_length(gradient, loss)
        if memory is not None:
            moved, turned = plan - memory[0], gradient - memory[1]
            length = moved @ moved / (moved @ turned) if moved @ turned > 0 else length
        return -length * gradient, (plan, gradient)


@dataclass(frozen=True)
class LBFGS(GradientDescent):
    """Optax's limited-memory BFGS, projected onto the bounds."""

    iterations: int = 20

    def _start(self, plan: np.ndarray) -> Any:
        return _lbfgs()[0](plan)

    def _propose(self, memory: Any, plan: np.ndarray, gradient: np.ndarray, loss: float) -> tuple:
        direction, updated = _lbfgs()[1](gradient, memory, plan)
        if int(memory.count) and gradient @ np.asarray(direction) > 0:
            return -np.asarray(direction), updated
        # At first, and after negative curvature, the memory has no usable scale.
        restarted = _lbfgs()[1](gradient, self._start(plan), plan)[1]
        return -_first_length(gradient, loss) * gradient, restarted


OPTIMIZERS = {"newton": Newton(), "lbfgs": LBFGS(), "gradient": GradientDescent()}


def resolve(optimizer: str | Optimizer) -> Optimizer:
    if isinstance(optimizer, Optimizer):
        return optimizer
    if optimizer not in OPTIMIZERS:
        raise ValueError(f"Unknown optimizer {optimizer!r}; choose from {', '.join(OPTIMIZERS)}.")
    return OPTIMIZERS[optimizer]


@functools.cache
def _lbfgs() -> tuple[Any, Any]:
    import optax

    transform = optax.scale_by_lbfgs(memory_size=20)
    return jax.jit(transform.init), jax.jit(transform.update)


def _first_length(gradient: np.ndarray, loss: float) -> float:
    """Enough to halve the loss were it linear, but to move no activation by more than a half."""
    longest = 0.5 / np.abs(gradient).max()
    return min(loss / (2 * gradient @ gradient), longest) if loss > 0 else longest


def _line_search(
    objective: Objective, point: Point, gradient: np.ndarray, step: np.ndarray
) -> Point | None:
    """Backtrack, to the lowest point of a parabola, until the loss falls enough."""
    length = 1.0
    for _ in range(12):
        plan = np.clip(point.plan + length * step.reshape(point.plan.shape), -1, 1)
        slope = min(gradient @ (plan - point.plan).ravel(), 0.0)
        trial = objective.evaluate(plan, point)
        rise = trial.loss - point.loss
        if rise < 1e-4 * slope:
            return trial
        length *= np.clip(-slope / (2 * (rise - slope)), 0.1, 0.5) if rise > 0 else 0.3
    return None


def _finite(*arrays: np.ndarray) -> tuple[np.ndarray, ...]:
    if not all(np.isfinite(array).all() for array in arrays):
        raise SolveError(
            "The goal's derivatives are NaN or infinite. A norm or a square root at zero is the "
            "usual cause: use its square."
        )
    return arrays
