"""Whether a function is plain arithmetic, which XLA can always compile inside one kernel.

Other operations, such as a sort, a scatter or a call of LAPACK, may fail there or end the process.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp

_PLAIN = {
    *("add", "add_any", "sub", "mul", "div", "neg", "abs", "sign", "max", "min", "clamp"),
    *("square", "integer_pow", "pow", "sqrt", "rsqrt", "exp", "expm1", "log", "log1p"),
    *("one_minus_square", "polynomial", "bitcast_convert_type"),
    *("sin", "cos", "tanh", "logistic", "erf", "erfc", "lgamma", "digamma"),
    *("eq", "ne", "lt", "le", "gt", "ge", "and", "or", "not", "is_finite", "select_n"),
    *("convert_element_type", "broadcast_in_dim", "stop_gradient", "optimization_barrier"),
    *("jit", "custom_jvp_call", "xla_metadata_call"),
}


def is_plain(function: Callable, *args: Any) -> bool:
    """Whether function(*args) and its derivative have only elementwise operations."""
    leaves, structure = jax.tree.flatten(args)
    real = {k: x for k, x in enumerate(leaves) if jnp.issubdtype(jnp.result_type(x), jnp.floating)}

    def value(real: dict[int, Any]) -> Any:
        whole = [real.get(k, x) for k, x in enumerate(leaves)]
        return function(*jax.tree.unflatten(structure, whole))

    def slope(real: dict[int, Any]) -> Any:
        return jax.jvp(value, (real,), (real,))

    return all(_has_only_plain(jax.make_jaxpr(f)(real).jaxpr) for f in (value, slope))


def _has_only_plain(jaxpr: Any) -> bool:
    from jax.extend.core import jaxprs_in_params  # Built-in parts never need this import.

    return all(
        x.primitive.name in _PLAIN and all(map(_has_only_plain, jaxprs_in_params(x.params)))
        for x in jaxpr.eqns
    )
