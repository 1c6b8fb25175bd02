"""Scan the sample in chunks that run in parallel, for devices on which sequential steps are slow.

If a state follows x' = M x + c(t), the state at the start of every chunk can be found first: run
each chunk from zero, and join the ends by a scan that doubles its reach each time.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.flatten_util import ravel_pytree

from eccc_jax.model.inputs import Inputs

_DOUBLINGS = 4
LENGTH = 2**_DOUBLINGS


def cut(dates: Inputs) -> Inputs:
    """Reshape the inputs to (chunks, LENGTH, ...), padding the last chunk with ignored dates."""
    time = jnp.arange(-(-len(dates.returns) // LENGTH) * LENGTH).reshape(-1, LENGTH)
    real = time < len(dates.returns)
    dates = jax.tree.map(lambda x: jnp.asarray(x)[time % len(x)], dates)
    return dates._replace(fitted=dates.fitted & real, in_likelihood=dates.in_likelihood & real)


def scan_chunks(step: Callable[[Any, Inputs], Any], carries: Any, chunks: Inputs) -> Any:
    """Run `step` through all chunks in parallel, and return the final carry of each."""

    def one(carry: Any, dates: Inputs) -> Any:
        return lax.scan(lambda carry, date: (step(carry, date), None), carry, dates)[0]

    return jax.vmap(one)(carries, chunks)


def initial_states(step: Callable[[tuple, Inputs], tuple], first: tuple, chunks: Inputs) -> tuple:
    """Return the state before each chunk, given the state before the first.

    Each entry of the state must be linear in its own past, and may depend on the entries before it.
    """
    states = repeated(first, chunks)
    date = jax.tree.map(lambda x: x[0, 0], chunks)
    for k, entry in enumerate(first):
        start, unravel = ravel_pytree(entry)
        if not start.size:
            continue

        def moved(x: Array, k: int = k, unravel: Callable = unravel) -> Array:
            return ravel_pytree(step(_with(first, k, unravel(x)), date)[k])[0]

        blank = _with(states, k, jax.tree.map(jnp.zeros_like, states[k]))
        ends = jax.vmap(lambda x: ravel_pytree(x)[0])(scan_chunks(step, blank, chunks)[k])
        joined = _joined(jax.jacfwd(moved)(start), jnp.vstack([start, ends[:-1]]))
        states = _with(states, k, jax.vmap(unravel)(joined))
    return states


def repeated(tree: Any, chunks: Inputs) -> Any:
    """Return a copy of the tree for each chunk, along a new first axis."""
    return jax.tree.map(lambda x: jnp.broadcast_to(x, (len(chunks.returns), *jnp.shape(x))), tree)


def _joined(matrix: Array, increments: Array) -> Array:
    """Solve x[k] = increments[k] + matrix^LENGTH x[k-1] for all k."""
    for _ in range(_DOUBLINGS):
        matrix = matrix @ matrix
    for doubling in range((len(increments) - 1).bit_length()):
        reach = 2**doubling
        increments += jnp.pad(increments[:-reach], ((reach, 0), (0, 0))) @ matrix.T
        matrix = matrix @ matrix
    return increments


def _with(state: tuple, k: int, entry: Any) -> tuple:
    return (*state[:k], entry, *state[k + 1 :])
