"""The quadratic model of a frame's loss, and its minima within the activations' bounds."""

import numpy as np


class Quadratic:
    """The Hessian's eigenvalues are replaced by their sizes, so the model is convex."""

    def __init__(self, gradient: np.ndarray, hessian: np.ndarray, activations: np.ndarray) -> None:
        values, self._axes = np.linalg.eigh(hessian)
        floor = max(1e-10 * np.abs(values).max(), 1e-6 * np.abs(gradient).max(), 1e-300)
        self._curvatures = np.maximum(np.abs(values), floor)
        self._gradient, self._bounds = gradient, (-1 - activations, 1 - activations)
        # Step lengths are judged without the activations that press on a bound.
        pressing = (np.abs(activations) >= 1) & (activations * gradient < 0)
        slopes = self._axes.T @ np.where(pressing, 0.0, gradient)
        self._dampings = np.append(0.0, self._curvatures.max() * np.geomspace(1e-11, 1e5, 200))
        steps = slopes / (self._curvatures + self._dampings[:, None])
        self._lengths = np.linalg.norm(steps, axis=1)
        self._gains = steps @ slopes - steps**2 @ self._curvatures / 2

    def gain(self, step: np.ndarray) -> float:
        """The fall in the loss that the model expects."""
        return float(-self._gradient @ step - self._curvatures @ (self._axes.T @ step) ** 2 / 2)

    def radius_for(self, share: float) -> float:
        """The length of the shortest step that gains this share of what Newton's step would."""
        return float(self._lengths[self._gains >= share * self._gains[0]].min())

    def step(self, radius: float) -> np.ndarray:
        """The best step within the bounds, damped to about this length."""
        damping = self._dampings[min(np.sum(self._lengths > radius), len(self._dampings) - 1)]
        damped = (self._axes * (self._curvatures + damping)) @ self._axes.T
        return minimise_in_box(self._gradient, damped, *self._bounds)


def minimise_in_box(
    gradient: np.ndarray, hessian: np.ndarray, lower: np.ndarray, upper: np.ndarray
) -> np.ndarray:
    """The p in [lower, upper], a box round zero, that minimises g.p + p.H.p / 2.

    Projected Newton (Bertsekas 1982): variables that press on their bound are held there.
    """

    def value(p: np.ndarray) -> float:
        return float(p @ (gradient + hessian @ p / 2))

    p = np.zeros_like(gradient)
    for _ in range(10 * len(p)):
        slope = gradient + hessian @ p
        free = ~((p <= lower) & (slope > 0) | (p >= upper) & (slope < 0))
        step = np.zeros_like(p)
        step[free] = -np.linalg.solve(hessian[np.ix_(free, free)], slope[free])
        if -slope @ step <= 1e-10 * abs(value(p)):
            break
        trials = (np.clip(p + step / 2**k, lower, upper) for k in range(50))
        better = next((trial for trial in trials if value(trial) < value(p)), None)
        if better is None:
            break
        p = better
    return p
