"""Compiling JAX code for float64, without touching JAX's global settings."""

import functools
from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from eccc_jax.runtime import devices, internals
from eccc_jax.runtime.programs import Programs, jit
from eccc_jax.runtime.settings import own_settings

T = TypeVar("T")


def compiled(function: Callable, static: tuple[str, ...] = (), optimised: bool = True) -> Callable:
    """Compile like `jax.jit`, but compute in float64 and return NumPy arrays.

    JAX's own arrays would drop to float32 at the caller's next operation. `static` names the
    arguments that are compiled in; the plain function stays available as `__wrapped__`. Code that
    is not `optimised` compiles sooner, and runs more slowly.
    """
    # Each kind of device is traced its own way, and so has a function of its own.
    made: dict[tuple, Any] = {}

    def run(options: tuple, args: tuple) -> Any:
        kind = (accelerated := devices.accelerated()), options
        if kind not in made:
            chosen = {k: v for k, v in options if not (optimised and k == internals.OPTIMISATION)}
            made.setdefault(kind, (jit if accelerated else Programs)(function, chosen, static))
        return jax.tree.map(np.asarray, made[kind](*args))

    @functools.wraps(function)
    def call(*args: Any) -> Any:
        options = internals.compiler_options
        with own_settings():
            try:
                return run(options, args)
            except jax.errors.JaxRuntimeError:
                internals.drop_retired_options()
                if internals.compiler_options == options:
                    raise
            return run(internals.compiler_options, args)

    return call


def briefly_run(function: Callable) -> Callable:
    """Compile a function that runs for less time than optimising it would take."""
    return compiled(function, optimised=False)


def one_kernel(loop: Callable) -> Callable:
    """Have XLA compile a loop of plain arithmetic as one CPU kernel, not a call for each step."""
    if devices.accelerated() or (mark := internals.metadata_call()) is None:
        return loop

    # jax 0.10 aborts the process if the kernel has an operand that nothing in it reads. So the
    # kernel only hands all of them to an inner call, and none is empty or a known constant.
    def call(*args: Any) -> Any:
        leaves, structure = jax.tree.flatten(args)

        def inner(*filled: jax.Array) -> Any:
            remaining = iter(filled)
            whole = (next(remaining) if jnp.size(x) else np.zeros(x.shape) for x in leaves)
            return loop(*jax.tree.unflatten(structure, whole))

        inner_call = mark(inner, inlineable="false")
        kernel = mark(inner_call, xla_cpu_small_call="true", inlineable="false")
        operands = [jax.lax.optimization_barrier(x) for x in leaves if jnp.size(x)]
        return jax.tree.map(jax.lax.optimization_barrier, kernel(*operands))

    return call


def computed_once(tree: T) -> T:
    """Stop XLA from recomputing these arrays for each result, or each element, that uses them."""
    return one_kernel(lambda tree: tree)(tree)


def traceable(function: Callable[[Any, Any], jax.Array], context: Any) -> Callable:
    """Wrap function(context, x) for users' code, so that it uses float64 under any JAX settings.

    A concrete x gives a NumPy result. A traced x gives a result of its own precision, and then
    each derivative is taken here too, because JAX would run it after float64 is switched off.
    """

    def in_float64(x: jax.Array) -> jax.Array:
        with own_settings():
            return function(context, x.astype(jnp.float64)).astype(x.dtype)

    guarded = jax.custom_jvp(in_float64)

    @guarded.defjvp
    def _(primals: tuple[jax.Array], tangents: tuple[jax.Array]) -> tuple[jax.Array, jax.Array]:
        slope = traceable(jax.jacrev(function, argnums=1), context)(primals[0])
        return guarded(primals[0]), slope @ tangents[0]

    def call(x: Any) -> Any:
        if isinstance(x, jax.core.Tracer) and x.dtype != jnp.float64:
            return guarded(x)
        with own_settings():
            if isinstance(x, jax.core.Tracer):
                return function(context, x)
            value = function(context, np.array(x, dtype=float))
        # Inside the user's own trace, even a constant x gives a traced value.
        return value.astype(float) if isinstance(value, jax.core.Tracer) else np.asarray(value)[()]

    return call
