"""Timing in yardsticks. A shared machine's speed drifts, so each sample is followed by one."""

import resource
import sys
import time
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import jax
import numpy as np
import yardstick


class Cost(NamedTuple):
    seconds: float
    yardsticks: float

    def __str__(self) -> str:
        return f"{1e3 * self.seconds:8.1f} ms {self.yardsticks:7.1f} yardsticks"


def seconds(work: Callable[..., Any], *arguments: Any) -> float:
    start = time.perf_counter()
    jax.block_until_ready(work(*arguments))
    return time.perf_counter() - start


def cost(work: Callable[..., Any], samples: Iterable[tuple]) -> Cost:
    """The median over the samples, each a tuple of arguments. Compile before calling this."""
    times = np.array([(seconds(work, *sample), yardstick.seconds(3)) for sample in samples])
    return Cost(float(np.median(times[:, 0])), float(np.median(times[:, 0] / times[:, 1])))


def compile_and_time(name: str, work: Callable[..., Any], samples: list[tuple]) -> Cost:
    first = seconds(work, *samples[0])
    result = cost(work, samples)
    print(f"{name:44s}{result}   compile {first - result.seconds:5.1f} s", flush=True)
    return result


def peak_megabytes() -> float:
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak / (2**20 if sys.platform == "darwin" else 2**10)
