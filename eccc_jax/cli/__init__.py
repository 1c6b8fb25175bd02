"""The command `eccc-jax`. It imports nothing heavy until its arguments have been read."""

import contextlib
import ctypes
import gc
import os
import sys
import warnings
from collections.abc import Iterator, Sequence

from eccc_jax.cli.arguments import parser
from eccc_jax.cli.messages import Exit, say
from eccc_jax.exceptions import ConvergenceWarning, DataError, DataWarning, ModelError

_MALLOC_TOP_PAD, _MALLOC_MMAP_THRESHOLD = -2, -3


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command, and give its exit code."""
    options = parser().parse_args(argv)
    if argv is None:
        _keep_freed_memory()
    with warnings.catch_warnings():
        for category in (ConvergenceWarning, DataWarning, RuntimeWarning):
            warnings.simplefilter("default", category)
        warnings.filterwarnings("ignore", r"\s*ArviZ is undergoing", FutureWarning)
        warnings.showwarning = lambda message, *_, **__: say("warning", message)
        try:
            with _for_good() if argv is None else contextlib.nullcontext():
                from eccc_jax.cli.commands import run
                from eccc_jax.runtime.cache import use_compilation_cache

            use_compilation_cache()
            return run(options)
        except (DataError, ModelError) as error:
            say("error", error)
            return Exit.DATA if isinstance(error, DataError) else Exit.USAGE
        except KeyboardInterrupt:
            say("error", "Interrupted.")
            return Exit.INTERRUPTED
        except BrokenPipeError:  # Python would complain of the same pipe again as it exits.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            return Exit.CLOSED_PIPE


def _keep_freed_memory() -> None:
    """glibc hands it back at once, and taking it again costs a twentieth of a command's time."""
    if sys.platform == "linux" and (tune := getattr(ctypes.CDLL(None), "mallopt", None)):
        for setting in _MALLOC_TOP_PAD, _MALLOC_MMAP_THRESHOLD:
            tune(setting, 2**25)


@contextlib.contextmanager
def _for_good() -> Iterator[None]:
    """Keep the collector off what is made here. Its passes over modules take half a second."""
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()
