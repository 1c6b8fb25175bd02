"""xarray, imported at its first use. Most commands never need it, and it is slow to import."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from xarray import DataArray, Dataset, DataTree

__all__ = ["DataArray", "DataTree", "Dataset"]


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(name)
    return getattr(importlib.import_module("xarray"), name)
