"""Run every benchmark, or those named, and print the figures. Leave the machine to it."""

import argparse
import importlib
import json
import os
import platform
from importlib.metadata import version
from pathlib import Path
from typing import Any

from benchmarks.picture import draw

NAMES = (
    "kernels",
    "fits",
    "numpyro_nuts",
    "two_step",
    "waiting",
    "devices",
    "series",
    "scaling",
    "paths_memory",
    "networks",
    "bekk",
    "agreement",
    "connectedness",
)


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(NAMES))
    parser.add_argument("--json", type=Path, help="a file of figures, which this run updates")
    parser.add_argument("--plot", type=Path, help="draw the first four benchmarks in this file")
    options = parser.parse_args()
    if unknown := set(options.names) - set(NAMES):
        parser.error(f"there is no benchmark {', '.join(unknown)}")
    kept = options.json
    figures = json.loads(kept.read_text()) if kept and kept.exists() else {}
    if options.plot and options.names and not set(NAMES[:4]) <= {*figures, *options.names}:
        parser.error(f"--plot needs the figures of {', '.join(NAMES[:4])}")

    machine = f"{os.cpu_count()} cores, {platform.machine()}"
    print(f"{machine}, Python {platform.python_version()}, jax {version('jax')}")
    for name in options.names or NAMES:
        figures[name] = importlib.import_module(f"benchmarks.{name}").measure()
        show(name, figures[name])
        if kept:
            kept.write_text(json.dumps(figures, indent=1, default=float))
    if options.plot:
        draw(figures).savefig(options.plot, dpi=110)


def show(name: object, value: Any, depth: int = 0) -> None:
    label = f"{'  ' * depth}{name}"
    if isinstance(value, dict):
        print(label, flush=True)
        for key, item in value.items():
            show(key, item, depth + 1)
    elif isinstance(value, float):
        print(f"{label:<44}{value:>14,.{2 if abs(value) >= 1 else 4}f}", flush=True)
    else:
        print(f"{label:<44}{value!s:>14}", flush=True)


if __name__ == "__main__":
    main()
