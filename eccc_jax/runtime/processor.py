"""The features of the processor, which decide what code is fast on it and what code runs at all."""

import functools
import itertools
import platform
from pathlib import Path

import numpy as np

_CPUINFO = Path("/proc/cpuinfo")
_FEATURES = {"flags", "Features"}
"""Linux's names for the list on x86 and on ARM."""
_MODEL = {"vendor_id", "cpu family", "model", "CPU implementer", "CPU part"}


@functools.cache
def vector_extensions() -> frozenset[str]:
    """Return the SIMD extensions that NumPy finds."""
    extensions = np.show_config("dicts").get("SIMD Extensions", {})
    return frozenset((*extensions.get("baseline", ()), *extensions.get("found", ())))


def identity() -> list[object]:
    """Describe this machine, so that two match only if each can run the other's machine code.

    XLA uses more features than NumPy lists. So where the system does not list them all, the
    host's name stands for them.
    """
    try:
        with _CPUINFO.open() as file:
            lines = [line.partition(":") for line in itertools.takewhile(str.strip, file)]
    except OSError:
        lines = []
    first = {name.strip(): value.strip() for name, _, value in lines}
    listed = [(name, first[name]) for name in sorted(first.keys() & (_FEATURES | _MODEL))]
    exact = listed if first.keys() & _FEATURES else platform.node()
    return [platform.system(), platform.machine(), sorted(vector_extensions()), exact]
