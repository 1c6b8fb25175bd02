"""The heat map of the shares of variance, and volatility impulse responses."""

from itertools import combinations

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib import colormaps

from eccc_jax.data.labels import chosen
from eccc_jax.plots.canvas import (
    Band,
    Names,
    Picture,
    band_caption,
    banded,
    heat_map,
    legend,
    panels,
    short,
    time_axis,
)


def plot_shares(shares: pd.DataFrame, only: Names) -> Picture:
    series = chosen(only, shares.columns)
    title, sides = "Shares of variance, in percent", ("Shocks to", "Variance of")
    return heat_map(title, shares.loc[series, series], 100.0, sides, "{:.1f}")


def plot_responses(
    responses: xr.DataArray, ends: Band, shock: float, level: float, only: Names
) -> Picture:
    """A panel for each variance, with a line for each source of the shock."""
    series = chosen(only, responses.indexes["series"])
    title = f"Change in variance after a shock of {shock:g} sd, by steps ahead"
    names = [f"Variance of {name}" for name in series]
    figure, axes = panels(title + band_caption(ends, level), names, 2 if len(series) <= 12 else 3)
    palette = colormaps["tab10" if len(series) <= 10 else "turbo"]
    colours = palette(np.linspace(0, 1, max(len(series), 10)))
    for ax, name in zip(axes, series, strict=False):
        ahead, lines = time_axis(ax, responses.indexes["horizon"]), []
        ax.axhline(0, color="black", linewidth=0.5)
        for source, colour in zip(series, colours, strict=False):
            values, *band = (x.sel(series=name, source=source) for x in (responses, *ends))
            lines.append(banded(ax, ahead, values, band, colour))
    legend(figure, lines, [f"Shock to {short(name, 14)}" for name in series])
    return figure


def plot_covariance_responses(
    responses: xr.DataArray, ends: Band, date: str, level: float, only: Names
) -> Picture:
    series = chosen(only, responses.indexes["series"])
    cells = {f"Variance of {x}": (x, x) for x in series}
    cells |= {f"Covariance of {x} and {y}": (x, y) for x, y in combinations(series, 2)}
    title = f"Change after the shock at {date}, by steps ahead"
    figure, axes = panels(title + band_caption(ends, level), list(cells), 3)
    for ax, (x, y) in zip(axes, cells.values(), strict=False):
        values, *band = (each.sel(series=x, other=y) for each in (responses, *ends))
        ax.axhline(0, color="black", linewidth=0.5)
        banded(ax, time_axis(ax, responses.indexes["horizon"]), values, band)
    return figure
