"""The connectedness table and its sums: as bars for one sample, and as paths for a window."""

from itertools import combinations
from typing import Any

import pandas as pd

from eccc_jax.data.labels import chosen
from eccc_jax.exceptions import ModelError
from eccc_jax.plots import canvas
from eccc_jax.plots.canvas import BLUE, PLAIN, RED, Names, Picture, panels, short, time_axis

_TITLES = {
    "to": "Connectedness to the others, in percent",
    "from": "Connectedness from the others, in percent",
    "net": "Net connectedness, in percent: positive for a sender",
}
_MOST_BARS = 100


def plot_table(table: pd.DataFrame, averaged: bool, only: Names) -> Picture:
    series = chosen(only, table.columns)
    title = "Connectedness, in percent" + ("\nMeans over the windows" if averaged else "")
    sides = "Shocks to", "Forecast errors of"
    return canvas.heat_map(title, table.loc[series, series], 100.0, sides, "{:.1f}")


def plot_total(total: pd.Series) -> Picture:
    figure, (ax,) = panels("Total connectedness, in percent, by the window's last date", [""])
    canvas.banded(ax, time_axis(ax, total.index), total, (total, total))
    ax.set_ylim(bottom=0)
    return figure


def plot_directions(kind: str, values: pd.Series | pd.DataFrame, only: Names) -> Picture:
    return _signed(_TITLES[kind], values[chosen(only, values.keys())])


def plot_pairwise(pairwise: Any, only: Names) -> Picture:
    """Draw the net flow of each pair, from one square table or from one for each date."""
    static = isinstance(pairwise, pd.DataFrame)
    series = list(pairwise.index if static else pairwise.indexes["series"])
    values, flows = pairwise.to_numpy(), {}
    for a, b in combinations(chosen(only, series), 2):
        flows[f"{a} to {b}"] = values[..., series.index(b), series.index(a)]
    if not flows:
        raise ModelError("A plot of pairs needs two series or more.")
    table = (
        pd.Series(flows, dtype=float) if static else pd.DataFrame(flows, pairwise.indexes["date"])
    )
    return _signed("Net pairwise connectedness, in percent", table)


def _signed(title: str, values: pd.Series | pd.DataFrame) -> Picture:
    if isinstance(values, pd.Series):
        return _bars(title, values)
    figure, axes = panels(title, list(values))
    for ax, (_, path) in zip(axes, values.items(), strict=False):
        x = time_axis(ax, values.index)
        ax.fill_between(x, path.clip(lower=0), color=BLUE, linewidth=0)
        ax.fill_between(x, path.clip(upper=0), color=RED, linewidth=0)
    return figure


def _bars(title: str, values: pd.Series) -> Picture:
    if len(values) > _MOST_BARS:
        title += f"\nThe largest {_MOST_BARS} of {len(values):,}; choose others with only="
        values = values[values.abs().nlargest(_MOST_BARS).index]
    figure = canvas.picture(title, 1.2 + 0.25 * len(values))
    ax, places = figure.add_subplot(), range(len(values))
    canvas.style_panel(ax, "")
    ax.barh(places, values, 0.65, color=[BLUE if x >= 0 else RED for x in values])
    ax.set_yticks(places, [short(name, 44) for name in values.index], fontsize=9, **PLAIN)
    ax.set_ylim(len(values) - 0.5, -0.5)
    ax.axvline(0, color="black", linewidth=0.5)
    return figure
