"""The heat map of the shares of variance, and volatility impulse responses."""

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib import colormaps

from eccc_jax.plots.canvas import (
    PLAIN,
    WIDTH,
    Band,
    Names,
    Picture,
    band_words,
    banded,
    chosen,
    legend,
    panels,
    picture,
    short,
    time_axis,
)

_MOST_WITH_FIGURES = 15


def plot_shares(shares: pd.DataFrame, only: Names) -> Picture:
    series = chosen(only, shares.columns)
    values, n = shares.loc[series, series].to_numpy(), len(series)
    side = min(3 + 0.45 * n, WIDTH - 1)
    figure = picture("Shares of variance, in percent", side, side + 1)
    ax, labels = figure.add_subplot(), [short(name) for name in series]
    image = ax.imshow(values, cmap="Blues", vmin=0, vmax=100, origin="upper")
    figure.colorbar(image, shrink=0.8).ax.tick_params(labelsize=8)
    angle, anchor = (45, "right") if n * max(map(len, labels)) > 30 else (0, "center")
    ax.set_xticks(range(n), labels, fontsize=9, rotation=angle, ha=anchor, **PLAIN)
    ax.set_yticks(range(n), labels, fontsize=9, **PLAIN)
    ax.set(xlabel="Shocks to", ylabel="Variance of")
    ax.grid(False)
    if n <= _MOST_WITH_FIGURES:
        for (i, j), share in np.ndenumerate(values):
            colour = "white" if share > 60 else "black"
            ax.text(j, i, f"{share:.1f}", ha="center", va="center", color=colour, fontsize=9)
    return figure


def plot_responses(
    responses: xr.DataArray, ends: Band, shock: float, level: float, only: Names
) -> Picture:
    """A panel for each variance, with a line for each source of the shock."""
    series = chosen(only, responses.indexes["series"])
    title = f"Change in variance after a shock of {shock:g} sd, by rows ahead"
    names = [f"Variance of {name}" for name in series]
    figure, axes = panels(title + band_words(ends, level), names, 2 if len(series) <= 12 else 3)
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
