"""The JAX settings that importing the package makes."""

import os
from pathlib import Path

import jax

jax.config.update("jax_enable_x64", True)

# Compiling is most of a short run, so keep compiled programs, unless the user has chosen a cache.
if jax.config.values["jax_compilation_cache_dir"] is None:
    _home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    _cache = Path(_home) / "hydrostat"
    try:
        _cache.mkdir(parents=True, exist_ok=True)
    except OSError:
        pass  # A read-only home only costs time.
    if os.access(_cache, os.W_OK):
        jax.config.update("jax_compilation_cache_dir", str(_cache))
