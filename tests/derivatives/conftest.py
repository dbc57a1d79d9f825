import jax
import pytest


@pytest.fixture(autouse=True)
def unoptimised():
    """These tests run each program once, so compiling is all their cost."""
    before = jax.config.read("jax_disable_most_optimizations")
    jax.config.update("jax_disable_most_optimizations", True)
    yield
    jax.config.update("jax_disable_most_optimizations", before)
