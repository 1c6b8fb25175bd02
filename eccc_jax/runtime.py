"""Running JAX code in float64 on every core, without touching JAX's global settings."""

import functools
import importlib
import os
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from threadpoolctl import ThreadpoolController

from eccc_jax.exceptions import check_count

T = TypeVar("T")

LANES = 64
"""Parameter vectors evaluated together. XLA vectorises narrower batches unreliably."""


def compiled(function: Callable, static: tuple[str, ...] = ()) -> Callable:
    """`jax.jit` that computes in float64 and returns NumPy arrays.

    JAX's own arrays would fall to float32 at the caller's next operation. `static` names the
    arguments that are compiled in; the plain function stays available as `__wrapped__`.
    """
    jitted = jax.jit(
        function, static_argnames=static, compiler_options={"xla_cpu_prefer_vector_width": 512}
    )

    @functools.wraps(function)
    def call(*args: Any) -> Any:
        # `key_data` makes keys for this generator, whichever the user prefers.
        with jax.enable_x64(True), jax.default_prng_impl("threefry2x32"):
            return jax.tree.map(np.asarray, jitted(*args))

    return call


def on_device(tree: T) -> T:
    """Hand arrays to JAX once, when many compiled calls will read them."""
    with jax.enable_x64(True):
        return jax.device_put(tree)


@contextmanager
def single_threaded_blas() -> Iterator[None]:
    """BLAS threads would spin against JAX's, and make results depend on the number of cores.

    OpenBLAS has one setting for the process, which only the thread that changed it may restore.
    So a keeper holds it from the first of overlapping calls to the last. MKL has one a thread.
    """
    keeper = _keeper(os.getpid())
    keeper.run(keeper.hold)
    try:
        with _threadpools().limit(limits=1, user_api="blas"):
            yield
    finally:
        keeper.run(keeper.release)


class _Keeper:
    def __init__(self, process: int) -> None:
        self.thread, self.limits = ThreadPoolExecutor(1, "blas"), list[Any]()

    def run(self, job: Callable[[], None]) -> None:
        with suppress(RuntimeError):  # No pool takes jobs once the main thread has ended.
            self.thread.submit(job).result()

    def hold(self) -> None:
        self.limits.append(_threadpools().limit(limits=1, user_api="blas").__enter__())

    def release(self) -> None:
        self.limits.pop().__exit__(None, None, None)


_keeper, _threadpools = functools.cache(_Keeper), functools.cache(ThreadpoolController)


def one_kernel(loop: Callable) -> Callable:
    """Have XLA compile a loop of plain arithmetic as one CPU kernel, not a call for each step."""
    homes = ("xla_metadata", "scheduling_groups")  # It moved after jax 0.10.
    modules = (importlib.import_module(f"jax.experimental.{home}") for home in homes)
    mark = next(m.xla_metadata_call for m in modules if hasattr(m, "xla_metadata_call"))
    if jax.default_backend() != "cpu":
        return loop

    # jax 0.10 aborts the process if the kernel has an operand that nothing in it reads. So the
    # kernel only hands all of them to an inner call, and none is empty or a known constant.
    def call(*args: Any) -> Any:
        leaves, structure = jax.tree.flatten(args)

        def inner(*filled: jax.Array) -> Any:
            remaining = iter(filled)
            whole = (next(remaining) if jnp.size(x) else np.zeros(x.shape) for x in leaves)
            return loop(*jax.tree.unflatten(structure, whole))

        kernel = mark(
            mark(inner, inlineable="false"), xla_cpu_small_call="true", inlineable="false"
        )
        operands = [jax.lax.optimization_barrier(x) for x in leaves if jnp.size(x)]
        return jax.tree.map(jax.lax.optimization_barrier, kernel(*operands))

    return call


def computed_once(tree: T) -> T:
    """Keep XLA from working small arrays out anew for each element of a large one they enter."""
    return one_kernel(lambda tree: tree)(tree)


def in_parallel(function: Callable[[Any], T], jobs: Iterable[Any]) -> list[T]:
    """Map over threads, and over JAX's devices in turn. One compiled call uses one core."""
    chosen = jax.default_device.value  # the user's, which other threads may not see
    # Naming the first device would make JAX compile for it a second time.
    devices = [None, *jax.local_devices()[1:]] if chosen is None else [chosen]
    listed = list(jobs)
    if len(listed) == 1 or threading.current_thread().name.startswith("eccc-jax"):
        return [function(job) for job in listed]

    def run(k: int) -> T:
        with jax.default_device(devices[k % len(devices)]):
            return function(listed[k])

    return list(thread_pool().map(run, range(len(listed))))


@contextmanager
def meanwhile(job: Callable[[], object]) -> Iterator[None]:
    """Run a job in another thread during the block, and wait for it at the end."""
    future = thread_pool().submit(job)
    yield
    future.result()


def thread_pool() -> ThreadPoolExecutor:
    """This process's threads, one for each core."""
    return _pool(os.getpid())


@functools.cache
def _pool(process: int) -> ThreadPoolExecutor:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return ThreadPoolExecutor(max(cores or 1, jax.local_device_count()), "eccc-jax")


def batched(function: Callable, blocks: int = 4) -> Callable:
    """Turn function(context, x) into one that takes any number of rows x, on all cores.

    Every call to the compiled code has `blocks` times `LANES` rows, so it compiles once.
    """

    @compiled
    def evaluate(context: Any, rows: jax.Array) -> Any:
        out = jax.lax.map(lambda lanes: jax.vmap(function, (None, 0))(context, lanes), rows)
        return jax.tree.map(lambda x: x.reshape(-1, *x.shape[2:]), out)

    def call(context: Any, rows: np.ndarray) -> Any:
        count, width = rows.shape
        chunks = -(-count // (blocks * LANES))
        filled = np.resize(rows, (chunks, blocks, LANES, width))
        parts = in_parallel(lambda chunk: evaluate(context, chunk), filled)
        return jax.tree.map(lambda *x: np.concatenate(x)[:count], *parts)

    return call


def traceable(function: Callable[[Any, Any], jax.Array], context: Any) -> Callable:
    """function(context, x) for users' own code: float64 inside, whatever their JAX setting.

    A concrete x gives a NumPy result. A traced x gives a result of its own precision, and then
    each derivative is taken here too, because JAX would run it after float64 is switched off.
    """

    def in_float64(x: jax.Array) -> jax.Array:
        with jax.enable_x64(True):
            return function(context, x.astype(jnp.float64)).astype(x.dtype)

    guarded = jax.custom_jvp(in_float64)

    @guarded.defjvp
    def _(primals: tuple[jax.Array], tangents: tuple[jax.Array]) -> tuple[jax.Array, jax.Array]:
        slope = traceable(jax.jacrev(function, argnums=1), context)(primals[0])
        return guarded(primals[0]), slope @ tangents[0]

    def call(x: Any) -> Any:
        if isinstance(x, jax.core.Tracer):
            return function(context, x) if x.dtype == jnp.float64 else guarded(x)
        with jax.enable_x64(True):
            value = function(context, np.array(x, dtype=float))
        # Inside the user's own trace, even a constant x gives a traced value.
        return value.astype(float) if isinstance(value, jax.core.Tracer) else np.asarray(value)[()]

    return call


def resolve_seed(seed: int | None) -> int:
    """The user's seed, checked, or a fresh one."""
    if seed is None:
        return int(np.random.default_rng().integers(2**31))
    check_count("seed", seed, least=0)
    return int(seed)


def key_data(*path: int) -> np.ndarray:
    """A random key for `jax.random.wrap_key_data`, from a seed and the place where it is used."""
    return np.random.SeedSequence(path[0], spawn_key=path[1:]).generate_state(2)
