"""Whole commands, as a user waits for them: the first run, and the best of later ones."""

import os
import subprocess
import sys
import tempfile

from benchmarks.common import cost, plain_evaluation, timed

PAIR = "--ecb GBP USD --start 2008-08-15 --end 2013-12-31 --seed 0"
DCC = PAIR.replace("USD", "USD JPY") + " --model dcc"
IN_PLAIN_EVALUATIONS = {
    "causality": f"causality {PAIR}",
    "network": f"network {PAIR}",
    "BEKK posterior": f"fit {PAIR} --model bekk --errors t",
}
IN_IMPORTS = {
    "two-step DCC": f"fit {DCC} --method two-step",
    "joint DCC": f"fit {DCC} --method joint",
    "two-step DCC and its forecast": f"forecast {DCC} --method two-step",
    "forecast of a saved fit": "forecast fit.nc",
}
REPEATS = 3


def measure() -> dict:
    with tempfile.TemporaryDirectory() as folder:
        _command(folder, "saving", f"fit {DCC} --method two-step --save fit.nc")
        figures: dict = {"--help, seconds": _command(folder, "saving", "--help")}
        for name, arguments in IN_PLAIN_EVALUATIONS.items():
            cold = min(_command(folder, f"{name} {k}", arguments) for k in range(2))
            cached = min(_command(folder, f"{name} 0", arguments) for _ in range(REPEATS))
            figures[name] = {"cold": cost(cold), "cached": cost(cached)}
        for name, arguments in IN_IMPORTS.items():
            cold = _command(folder, name, arguments)
            turns = [
                (
                    _python(folder, name, "-c", "import jax, pandas"),
                    _command(folder, name, arguments),
                )
                for _ in range(2 * REPEATS)
            ]
            imports, cached = map(min, zip(*turns, strict=True))
            figures[name] = {"cold": cold, "cached": cached, "times the imports": cached / imports}
    return figures | {"plain evaluation, microseconds": 1e6 * plain_evaluation()}


def _command(folder: str, cache: str, arguments: str) -> float:
    return _python(folder, cache, "-m", "eccc_jax", *arguments.split())


def _python(folder: str, cache: str, *arguments: str) -> float:
    """With Python's own cache of bytecode, as an installed package has it."""
    ignored = ("JAX_COMPILATION_CACHE_DIR", "PYTHONDONTWRITEBYTECODE")
    environment = {k: v for k, v in os.environ.items() if k not in ignored}
    options = {"cwd": folder, "env": environment | {"ECCC_JAX_CACHE": cache}}
    return timed(lambda: subprocess.check_output([sys.executable, *arguments], **options))[0]
