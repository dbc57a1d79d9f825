"""The minimum of a convex quadratic in a box."""

import numpy as np


def minimise_in_box(
    gradient: np.ndarray, hessian: np.ndarray, lower: np.ndarray, upper: np.ndarray
) -> np.ndarray:
    """The p in [lower, upper], a box round zero, that minimises g.p + p.H.p / 2.

    Projected Newton (Bertsekas 1982): variables that press on their bound are held there.
    """

    def value(p: np.ndarray) -> float:
        return p @ (gradient + hessian @ p / 2)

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
