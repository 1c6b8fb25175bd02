"""Batched evaluation in calls of one fixed shape, so that a function compiles only once."""

import functools
import threading
from collections.abc import Callable, Iterable
from typing import Any, TypeVar

import jax
import jax.extend
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from eccc_jax import limits
from eccc_jax.runtime import devices
from eccc_jax.runtime.compiling import compiled
from eccc_jax.runtime.settings import own_settings
from eccc_jax.runtime.threads import in_parallel

T = TypeVar("T")

_BLOCKS = 16


def batched(function: Callable, bulky: bool = False) -> Callable:
    """Turn function(context, x) into one that takes any number of rows x, on all cores.

    A `bulky` function has a result as long as the sample, so few rows go into one call.
    """

    def in_blocks(context: Any, blocks: Array, used: Array) -> Any:
        def fill(k: Array, results: Any) -> Any:
            return jax.tree.map(lambda old, new: old.at[k].set(new), results, block(blocks[k]))

        block = jax.jit(lambda rows: jax.vmap(function, (None, 0))(context, rows))
        shapes = block.eval_shape(blocks[0])
        empty = jax.tree.map(lambda x: jnp.zeros((len(blocks), *x.shape), x.dtype), shapes)
        results = lax.fori_loop(0, used, fill, empty)
        return jax.tree.map(lambda x: x.reshape(-1, *x.shape[2:]), results)

    evaluate = compiled(functools.update_wrapper(in_blocks, function))

    def call(context: Any, rows: np.ndarray) -> Any:
        wide = devices.accelerated() and not bulky
        batch = devices.GPU_BATCH if wide else devices.CPU_BATCH
        one_block = jax.ShapeDtypeStruct((1, batch, rows.shape[1]), float)
        batch = fitting(batch, in_blocks, context, one_block, 1)
        most = 1 if wide or bulky else _BLOCKS
        size = batch * min(most, -(-len(rows) // (batch * devices.cores())))

        def one(first: int) -> Any:
            own = rows[first : first + size]
            blocks = np.zeros((most * batch, rows.shape[1]))
            blocks[: len(own)] = own
            results = evaluate(context, blocks.reshape(most, batch, -1), -(-len(own) // batch))
            return jax.tree.map(lambda x: x[: len(own)], results)

        pieces = in_turns(one, range(0, len(rows), size))
        return jax.tree.map(lambda *x: np.concatenate(x), *pieces)

    return call


def fitting(width: int, function: Callable, *arguments: Any) -> int:
    """Halve the width of a batch until its call needs at most `limits.ARRAY_BYTES`.

    The arguments are those of function(*arguments) at the full width, and only their shapes matter.
    A CPU keeps the width, which is small there, and so traces nothing.
    """
    if not devices.accelerated():
        return width
    leaves, structure = jax.tree.flatten(arguments)
    with own_settings():
        each = _working_bytes(function, structure, *map(jax.typeof, leaves)) / width
    while width > 1 and width * each > limits.ARRAY_BYTES:
        width = -(-width // 2)
    return width


def in_turns(call: Callable[[Any], T], jobs: Iterable[Any]) -> list[T]:
    """Map like `in_parallel`, but one call at a time on each accelerator, to bound its memory."""
    locks: dict[str | None, threading.Lock] = {}

    def alone(job: Any) -> T:
        with locks.setdefault(devices.chosen(), threading.Lock()):
            return call(job)

    return in_parallel(alone if devices.accelerated() else call, jobs)


@functools.lru_cache(1_024)
def _working_bytes(function: Callable, structure: Any, *types: Any) -> int:
    """Estimate a call's memory from its trace, which takes far less time than compiling it.

    XLA fuses away many of the arrays that are counted, so the estimate errs on the high side.
    """
    shapes = [jax.ShapeDtypeStruct(x.shape, x.dtype, weak_type=x.weak_type) for x in types]
    traced = jax.make_jaxpr(lambda *leaves: function(*structure.unflatten(leaves)))(*shapes)
    return _peak(traced.jaxpr)


def _peak(jaxpr: jax.extend.core.Jaxpr) -> int:
    """Return the most bytes in use at once, if each result is kept until it is last read."""
    reads = enumerate([*(x.invars for x in jaxpr.eqns), jaxpr.outvars])
    last_read = {id(variable): k for k, variables in reads for variable in variables}
    freed, live, peak = [0] * (len(jaxpr.eqns) + 1), 0, 0
    for k, equation in enumerate(jaxpr.eqns):
        for variable in equation.outvars:
            array: Any = variable.aval
            live += (size := array.size * array.dtype.itemsize if hasattr(array, "dtype") else 0)
            freed[last_read.get(id(variable), k)] += size
        inner = map(_peak, jax.extend.core.jaxprs_in_params(equation.params))
        peak = max(peak, live + max(inner, default=0))
        live -= freed[k]
    return peak
