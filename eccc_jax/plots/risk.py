"""Fan charts of forecasts."""

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.artist import Artist
from matplotlib.axes import Axes

from eccc_jax.data.labels import chosen
from eccc_jax.plots.canvas import BLUE, RED, Band, Names, Picture, banded, legend, panels, time_axis

_FAN = {0.99: "#dce8f5", 0.9: "#aac6e6", 0.5: "#6f9fd3"}


def plot_forecast(
    paths: xr.DataArray, volatility: pd.DataFrame, ends: Band, level: float, only: Names
) -> Picture:
    """For each series, the fan of its summed returns beside the volatility of each row."""
    series = chosen(only, volatility.columns)
    names = [f"{name}: {part}" for name in series for part in ("summed return", "volatility")]
    figure, axes = panels("Forecast, by steps ahead", names, 2 if len(series) <= 5 else 4)
    for left, right, name in zip(axes[::2], axes[1::2], series, strict=False):
        handles = _fan(left, paths.sel(series=name).to_numpy())
        ahead = time_axis(right, volatility.index)
        line = banded(right, ahead, volatility[name], [end[name] for end in ends], RED)
    band = "" if np.array_equal(*ends) else f", {100 * level:g}% credible band"
    labels = [*(f"{share:.0%} of paths" for share in _FAN), "Median", f"Volatility{band}"]
    legend(figure, [*handles, line], labels)
    return figure


def _fan(ax: Axes, paths: np.ndarray) -> list[Artist]:
    sums = np.pad(paths.cumsum(1), ((0, 0), (1, 0)))
    ahead = time_axis(ax, pd.RangeIndex(sums.shape[1]))
    bands = []
    for share, colour in _FAN.items():
        lower, upper = np.quantile(sums, [(1 - share) / 2, (1 + share) / 2], axis=0)
        bands.append(ax.fill_between(ahead, lower, upper, color=colour, linewidth=0))
    return [*bands, *ax.plot(ahead, np.median(sums, axis=0), color=BLUE, linewidth=1.5)]
