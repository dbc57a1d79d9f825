"""Muscle-driven soft bodies in JAX. Importing the package turns on float64."""

import jax

jax.config.update("jax_enable_x64", True)
