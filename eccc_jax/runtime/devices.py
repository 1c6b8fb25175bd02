"""The choice of a device, and the batch sizes that suit it."""

import contextlib
import os
from typing import Any, TypeAlias, TypeVar

import jax

from eccc_jax.exceptions import ModelError
from eccc_jax.messages import Option
from eccc_jax.runtime.settings import own_settings

T = TypeVar("T")

Device: TypeAlias = "str | jax.Device | None"
"""A name such as "cpu", "gpu" or "gpu:1", a `jax.Device`, or None for JAX's default."""

CPU_BATCH = 64
"""One CPU core evaluates this many parameter vectors together."""
GPU_BATCH = 4_096
"""A GPU evaluates this many parameter vectors together, if they fit in `limits.ARRAY_BYTES`."""

_FEWEST_CHAINS = 8
"""A call runs at least this many chains, because fewer would take hardly less time."""
_MEMORY_SETTINGS = ("XLA_PYTHON_CLIENT_", "XLA_CLIENT_MEM_FRACTION")


def running_on(device: Device) -> contextlib.AbstractContextManager:
    """Return a context in which this thread, and the jobs that it hands out, use this device."""
    found = None if device is None else _find(name_of(device))
    # Naming the only device would make JAX compile for it a second time.
    if found is None or ([found] == jax.local_devices() and jax.default_device.value is None):
        return contextlib.nullcontext()
    return jax.default_device(found)


def name_of(device: Device) -> Any:
    """Return the device's name in a form that another process understands."""
    if isinstance(device, str | None) or not isinstance(device, jax.Device):
        return device
    own = jax.local_devices(backend=device.platform)
    return f"{device.platform}:{own.index(device)}" if device in own else device


def chosen() -> str | None:
    """Return the name of the device that `running_on` or the user has set, if there is one."""
    return name_of(jax.default_device.value)


def accelerated() -> bool:
    """Whether the work goes to a GPU, which wants large batches and few serial steps."""
    return not (chosen() or jax.default_backend()).startswith("cpu")


def share_cards() -> None:
    """Have JAX take a card's memory as it needs it, unless the user has said how it should.

    It would otherwise reserve three quarters. This reaches the processes that start from here on,
    and this one too if JAX has not yet looked for devices.
    """
    if not any(name.startswith(_MEMORY_SETTINGS) for name in list(os.environ)):
        os.environ["XLA_PYTHON_CLIENT_PREALLOCATE"] = "false"


def cores() -> int:
    count = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return count or 1


def chains_in_a_call(chains: int) -> int:
    """Choose how many chains share a compiled call, if memory allows.

    An accelerator takes all of them. A CPU takes so few that a default run keeps every core busy.
    """
    if accelerated():
        return min(chains, GPU_BATCH)
    return max(CPU_BATCH >> (max(cores(), 2) - 1).bit_length(), _FEWEST_CHAINS)


def on_device(tree: T) -> T:
    """Hand arrays to JAX once, when many compiled calls will read them."""
    with own_settings():
        return jax.device_put(tree)


def _find(name: object) -> Any:
    platform, _, number = name.lower().partition(":") if isinstance(name, str) else ("", "", "")
    if (number or "0").isdecimal() and (found := _local(platform)[int(number or 0) :]):
        return found[0]
    present = ", ".join(map(name_of, dict.fromkeys([*jax.local_devices(), *_local("cpu")])))
    raise ModelError(
        Option("device", name),
        f" names no device that JAX has here. Choose from {present}; for a GPU, first install JAX "
        "with its CUDA support.",
    )


def _local(platform: str) -> list[Any]:
    try:
        return jax.local_devices(backend=platform) if platform else []
    except RuntimeError:
        return []
