"""Batched evaluation in calls of one fixed shape, so that a function compiles only once."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from eccc_jax.runtime import devices
from eccc_jax.runtime.compiling import compiled
from eccc_jax.runtime.threads import in_parallel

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
        most = 1 if wide or bulky else _BLOCKS
        size = batch * min(most, -(-len(rows) // (batch * devices.cores())))

        def one(first: int) -> Any:
            own = rows[first : first + size]
            blocks = np.zeros((most * batch, rows.shape[1]))
            blocks[: len(own)] = own
            results = evaluate(context, blocks.reshape(most, batch, -1), -(-len(own) // batch))
            return jax.tree.map(lambda x: x[: len(own)], results)

        pieces = in_parallel(one, range(0, len(rows), size))
        return jax.tree.map(lambda *x: np.concatenate(x), *pieces)

    return call
