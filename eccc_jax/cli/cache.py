"""Keeping compiled code from one run of the command to the next."""

import os
import tempfile
import warnings
from pathlib import Path

import jax
from platformdirs import user_cache_dir


def use_compilation_cache() -> None:
    """ECCC_JAX_CACHE is a directory or "off". One that cannot be written only costs time."""
    chosen = os.environ.get("ECCC_JAX_CACHE") or os.environ.get("JAX_COMPILATION_CACHE_DIR")
    if chosen == "off":
        jax.config.update("jax_enable_compilation_cache", False)
        return
    try:
        directory = Path(chosen or user_cache_dir("eccc-jax", appauthor=False)).expanduser()
        directory.mkdir(mode=0o700, parents=True, exist_ok=True)  # What is in it gets run.
        tempfile.TemporaryFile(dir=directory).close()
    except (OSError, RuntimeError):
        return
    jax.config.update("jax_compilation_cache_dir", str(directory))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
    warnings.filterwarnings("ignore", "Error (reading|writing) persistent compilation cache")
