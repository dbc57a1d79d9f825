"""A way to tell whether two JAX functions compute the same."""

import re
from collections.abc import Callable
from typing import Any

import jax


def traced_text(function: Callable[..., Any], *arguments: Any) -> tuple[str, list[Any]]:
    """A function's trace, in a form that is the same in every process, and its constants."""
    program = jax.make_jaxpr(lambda *given: function(*given))(*arguments)
    return re.sub(r"0x[0-9a-f]+| at \S+:\d+", "", str(program.jaxpr)), list(program.consts)
