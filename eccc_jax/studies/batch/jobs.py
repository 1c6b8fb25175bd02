"""Running jobs, here or on an executor, and carrying their warnings to the user."""

import contextlib
from collections.abc import Callable, Generator, Hashable, Iterator, Mapping, Sequence
from concurrent.futures import Executor, Future, ThreadPoolExecutor, as_completed
from typing import Any

from eccc_jax.exceptions import ConvergenceWarning, DataError, DataWarning, ModelError, Notes, warn
from eccc_jax.messages import Message, listed
from eccc_jax.runtime.devices import Device, chosen, running_on, share_cards

_CATEGORIES = {c.__name__: c for c in (ConvergenceWarning, DataWarning, RuntimeWarning)}


def check_executor(executor: Executor | None) -> None:
    """Refuse an executor that cannot work, and leave room on the cards for its workers.

    Call this before any computation, which would settle how this process takes a card's memory.
    """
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
    if _has_processes(executor):
        share_cards()


def _has_processes(executor: Executor | None) -> bool:
    return not isinstance(executor, ThreadPoolExecutor | None)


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
    start = _in_worker if _has_processes(executor) else _on
    try:
        for name, arguments in jobs.items():
            try:
                if executor is not None:
                    futures[executor.submit(start, chosen(), work, *arguments)] = name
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


def _in_worker(device: Device, work: Callable, *arguments: Any) -> Any:
    share_cards()  # A worker on a cluster does not inherit the caller's environment.
    return _on(device, work, *arguments)


def _on(device: Device, work: Callable, *arguments: Any) -> Any:
    with running_on(device):
        return work(*arguments)


def _outcome(future: Future) -> Any:
    if future.cancelled():
        return RuntimeError("The executor cancelled it.")
    if isinstance(future.exception(), KeyboardInterrupt):
        raise KeyboardInterrupt
    return future.exception() or future.result()


@contextlib.contextmanager
def noting_errors(notes: Notes, consequence: str) -> Iterator[None]:
    """Turn a DataError into a note."""
    try:
        yield
    except DataError as error:
        notes.append(("DataWarning", Message(error, " ", consequence)))


def pass_on(notes: Mapping[Any, Notes]) -> None:
    """Issue each distinct warning once, under the names of the jobs that gave it."""
    jobs: dict[tuple[str, Message], list[str]] = {}
    for name, noted in notes.items():
        for note in dict.fromkeys(noted):
            jobs.setdefault(note, []).append(label(name))
    for (category, message), names in jobs.items():
        lead = listed(names, 4, separator="; ")
        warn(Message(f"[{lead}] ", message), _CATEGORIES.get(category, UserWarning))


def warn_of_failures(failures: Mapping[Any, BaseException]) -> None:
    def note(error: BaseException) -> Notes:
        return [
            ("RuntimeWarning", Message(f"Failed, and left out. {type(error).__name__}: ", error))
        ]

    pass_on({name: note(error) for name, error in failures.items()})


def to_state(notes: Notes) -> dict[str, Any]:
    """Convert the notes to entries of a saved state."""
    texts = [(category, str(message)) for category, message in notes]
    return {"warnings": texts, "pieces": [message.plain() for _, message in notes]}


def from_state(state: Mapping[str, Any]) -> Notes:
    """Read the notes from a saved state. Older files have only their texts."""
    texts = state.get("warnings", [])
    pieces = state.get("pieces", [[text] for _, text in texts])
    return [(x[0], Message.from_plain(plain)) for x, plain in zip(texts, pieces, strict=True)]


def label(name: Hashable) -> str:
    return ", ".join(map(label, name)) if isinstance(name, tuple) else str(name)
