"""Results as the labelled trees that ArviZ reads."""

from __future__ import annotations

import contextlib
from typing import Any

import numpy as np
import pandas as pd

from eccc_jax import limits
from eccc_jax.data.dataset import Dataset
from eccc_jax.exceptions import ModelError
from eccc_jax.inference.mcmc.run import Run
from eccc_jax.model.likelihood import Likelihood
from eccc_jax.model.target import Target
from eccc_jax.runtime import lazy_xarray as xr
from eccc_jax.runtime.batches import batched
from eccc_jax.runtime.devices import on_device
from eccc_jax.version import __version__

_pointwise = batched(Likelihood.pointwise, bulky=True)


def data_tree(target: Target, run: Run, log_likelihood: bool = False) -> xr.DataTree:
    """Build ArviZ's `posterior`, `sample_stats`, `observed_data` and, if asked, `log_likelihood`.

    Each parameter group is a variable. Where its free entries fill a grid, the dimensions
    are `equation` and `source`; otherwise one dimension, `<group>_entry`, lists them.
    """
    axes = ("chain", "draw")
    coords: dict[str, Any] = {
        axis: np.arange(n) for axis, n in zip(axes, run.draws.shape, strict=False)
    }
    statistics = dict(run.statistics)
    lp = statistics.pop("log_likelihood") + statistics.pop("log_prior")
    with contextlib.suppress(ModelError):  # A prior that cannot be normalised stays a kernel.
        lp = lp - target.prior_constant.value
    observed = observed_data(target.data)
    groups = {
        "posterior": xr.Dataset(dict(_variables(target, run.draws)), coords),
        "sample_stats": xr.Dataset(
            {k: (axes, x) for k, x in (statistics | {"lp": lp}).items()}, coords
        ),
        "observed_data": observed,
    }
    if log_likelihood:
        values = (*axes, "date"), _log_likelihood(target, run.draws)
        groups["log_likelihood"] = xr.Dataset(
            {"returns": values}, coords | {"date": observed["date"]}
        )
    groups["posterior"].attrs = {
        "inference_library": "eccc-jax",
        "inference_library_version": __version__,
    }
    return xr.DataTree.from_dict(groups)


def observed_data(data: Dataset) -> xr.Dataset:
    returns = data.observations
    labels = {"date": _labels(returns.index), "series": list(data.series)}
    return xr.Dataset({"returns": (tuple(labels), returns.to_numpy())}, labels)


def point_tree(data: Dataset, params: pd.Series) -> xr.DataTree:
    """Build the groups `estimate` and `observed_data`, which other programs see of an estimate."""
    values = {"params": ("parameter", params.to_numpy())}
    return xr.DataTree.from_dict(
        {
            "estimate": xr.Dataset(values, {"parameter": list(params.index)}),
            "observed_data": observed_data(data),
        }
    )


def for_installed_arviz(tree: xr.DataTree) -> Any:
    """Convert the tree to InferenceData for ArviZ before version 1, which refuses a tree."""
    from eccc_jax.runtime.shared_arviz import az

    return az.from_datatree(tree) if az.__version__.startswith("0.") else tree


def _variables(target: Target, draws: np.ndarray) -> Any:
    by_group: dict[str, dict[str, int]] = {}
    for k, name in enumerate(target.names):
        group, _, entry = name.partition("[")
        by_group.setdefault(group, {})[entry[:-1]] = k
    series = list(target.series)
    grid = [f"{y},{x}" for y in series for x in series]
    for group, entries in by_group.items():
        if list(entries) == [""]:
            labels, order = {}, [""]
        elif list(entries) == series:
            labels, order = {"equation": series}, series
        elif set(entries) == set(grid):
            labels, order = {"equation": series, "source": series}, grid
        else:
            labels, order = {f"{group}_entry": list(entries)}, list(entries)
        values = draws[..., [entries[entry] for entry in order]]
        shaped = values.reshape(*draws.shape[:2], *map(len, labels.values()))
        yield group, xr.DataArray(shaped, labels, ("chain", "draw", *labels))


def _labels(index: pd.Index) -> np.ndarray:
    """Convert the index to a coordinate that netCDF can hold: numbers, UTC times, or else text."""
    if index.inferred_type == "date":
        index = pd.DatetimeIndex(index)
    if isinstance(index, pd.DatetimeIndex) and index.tz is not None:
        index = index.tz_convert(None)
    labels = np.asarray(index)
    return np.array(list(map(str, index)), dtype=object) if labels.dtype == object else labels


def _log_likelihood(target: Target, draws: np.ndarray) -> np.ndarray:
    used = target.likelihood.sample.rows.in_likelihood
    if (size := 8 * draws[..., 0].size * used.sum()) > limits.ARRAY_BYTES:
        raise ModelError(
            f"The pointwise log likelihood would take {size / 2**30:.1f} GiB, past the limit of "
            f"{limits.ARRAY_BYTES / 2**30:g} GiB. Sample with fewer `draws` and a larger `thin`."
        )
    likelihood = on_device(target.likelihood)
    thetas = target.parameters.pad(np.concatenate(draws))
    values = np.empty((len(thetas), used.sum()))
    for first in range(0, len(thetas), 512):
        values[first : first + 512] = _pointwise(likelihood, thetas[first : first + 512])[:, used]
    return values.reshape(*draws.shape[:2], -1)
