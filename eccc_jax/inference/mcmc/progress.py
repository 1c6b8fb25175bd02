"""What a run tells the user while it works."""

import sys
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

from tqdm import tqdm

from eccc_jax import limits
from eccc_jax.exceptions import check_flag, held_back

_SCREEN = threading.Lock()
_TIMED_SECONDS = 10.0
"""A pace counts once it has been measured for this long."""


class Pace:
    """Times some work, and says once how long the rest should take, if that is long."""

    def __init__(self, what: str, remedy: str) -> None:
        self.what, self.remedy = what, remedy
        # A study gives its own estimate, and shows its fits' warnings only once they have ended.
        self.said = held_back.get() is not None
        self.first: tuple[float, int] | None = None

    def at(self, done: int, total: float) -> None:
        """Note how much is done. The clock starts at the first call, which follows compiling."""
        self.first = began, before = self.first or (time.monotonic(), done)
        if not self.said and done > before and (spent := time.monotonic() - began) > _TIMED_SECONDS:
            seconds = spent * (total - done) / (done - before)
            self.said = limits.warn_if_slow(self.what, seconds, self.remedy, "at this pace")


def shows_progress(progress: bool | None) -> bool:
    """Decide whether to show progress, which by default appears in terminals and notebooks.

    A windowed program has no stream to show it on.
    """
    if progress is not None:
        progress = check_flag("progress", progress)
    if sys.stderr is None:
        return False
    return (sys.stderr.isatty() or "ipykernel" in sys.modules) if progress is None else progress


@contextmanager
def progress_bar(progress: bool | None, layout: str | None = None) -> Iterator[tqdm]:
    """Open a progress bar. If several runs overlap, only one of them shows its bar."""
    with ExitStack() as stack:
        if shown := shows_progress(progress) and _SCREEN.acquire(blocking=False):
            stack.callback(_SCREEN.release)
        with tqdm(desc="sampling", disable=not shown, leave=False, bar_format=layout) as bar:
            yield bar
