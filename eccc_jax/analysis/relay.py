"""Carrying warnings from a job, which may run elsewhere, to the user."""

import contextlib
import threading
import warnings
from collections.abc import Hashable, Iterator, Mapping
from typing import Any

from eccc_jax.exceptions import ConvergenceWarning, DataError, DataWarning, warn

Notes = list[tuple[str, str]]
"""Warnings, each as the name of its category and its message."""

_CATEGORIES = {c.__name__: c for c in (ConvergenceWarning, DataWarning, RuntimeWarning)}
_ONE_AT_A_TIME = threading.RLock()


@contextlib.contextmanager
def recording() -> Iterator[Notes]:
    """Warning filters and BLAS's threads belong to the process, so its threads take turns."""
    notes: Notes = []
    with _ONE_AT_A_TIME, warnings.catch_warnings(record=True) as caught:
        for category in _CATEGORIES.values():
            warnings.simplefilter("always", category)
        yield notes
    notes += [(warning.category.__name__, str(warning.message)) for warning in caught]


@contextlib.contextmanager
def noting_errors(notes: Notes, consequence: str) -> Iterator[None]:
    """Turn a DataError into a note."""
    try:
        yield
    except DataError as error:
        notes.append(("DataWarning", f"{error} {consequence}"))


def pass_on(notes: Mapping[Any, Notes]) -> None:
    """Issue each distinct warning once, under the names of the jobs that gave it."""
    jobs: dict[tuple[str, str], list[str]] = {}
    for name, noted in notes.items():
        for note in dict.fromkeys(noted):
            jobs.setdefault(note, []).append(label(name))
    for (category, message), names in jobs.items():
        listed = "; ".join(names[:4]) + (f"; and {len(names) - 4} more" if len(names) > 4 else "")
        warn(f"[{listed}] {message}", _CATEGORIES.get(category, UserWarning))


def warn_of_failures(failures: Mapping[Any, BaseException]) -> None:
    pass_on(
        {
            name: [("RuntimeWarning", f"Failed, and left out. {type(error).__name__}: {error}")]
            for name, error in failures.items()
        }
    )


def label(name: Hashable) -> str:
    return ", ".join(map(label, name)) if isinstance(name, tuple) else str(name)
