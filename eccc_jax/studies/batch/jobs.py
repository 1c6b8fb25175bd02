"""Running jobs, here or on an executor."""

import contextlib
from collections.abc import Callable, Generator, Hashable, Mapping, Sequence
from concurrent.futures import Executor, Future, as_completed
from typing import Any

from eccc_jax.exceptions import ModelError
from eccc_jax.runtime.devices import Device, chosen, running_on


def check_executor(executor: Executor | None) -> None:
    if executor is not None and not isinstance(executor, Executor):
        raise ModelError(
            f"executor must be a concurrent.futures.Executor; got {type(executor).__name__}. For "
            "Dask, give client.get_executor()."
        )
    context = getattr(executor, "_mp_context", None)
    if context is not None and context.get_start_method() == "fork":
        raise ModelError(
            "JAX can hang in a forked process. Make the pool with "
            'mp_context=multiprocessing.get_context("spawn").'
        )


def run_all(
    work: Callable,
    jobs: Sequence[tuple],
    executor: Executor | None,
    advance: Callable[[], object] = lambda: None,
) -> list[Any]:
    """Return work(*arguments) for each job, in order, and call `advance` as each one finishes.

    The first failure is raised, and cancels the rest.
    """
    outcomes = {}
    with contextlib.closing(arrivals(work, dict(enumerate(jobs)), executor)) as coming:
        for k, outcome in coming:
            if isinstance(outcome, BaseException):
                raise outcome
            outcomes[k] = outcome
            advance()
    return [outcomes[k] for k in range(len(jobs))]


def arrivals(
    work: Callable, jobs: Mapping[Any, tuple], executor: Executor | None
) -> Generator[tuple[Any, Any]]:
    """Yield each name with work(*arguments) or its error, as they finish.

    Closing cancels the rest.
    """
    futures: dict[Future, Hashable] = {}
    try:
        for name, arguments in jobs.items():
            try:
                if executor is not None:
                    futures[executor.submit(_on, chosen(), work, *arguments)] = name
                    continue
                outcome = work(*arguments)
            except Exception as error:
                outcome = error
            yield name, outcome
        for future in as_completed(futures):
            yield futures[future], _outcome(future)
    finally:
        for future in futures:
            future.cancel()


def _on(device: Device, work: Callable, *arguments: Any) -> Any:
    with running_on(device):
        return work(*arguments)


def _outcome(future: Future) -> Any:
    if future.cancelled():
        return RuntimeError("The executor cancelled it.")
    if isinstance(future.exception(), KeyboardInterrupt):
        raise KeyboardInterrupt
    return future.exception() or future.result()
