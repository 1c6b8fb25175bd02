"""A backtest's returns, its predicted risks and their exceedances."""

import pandas as pd

from eccc_jax.data.labels import chosen
from eccc_jax.plots.canvas import BLUE, GREY, RED, Names, Picture, legend, panels, time_axis


def plot_backtest(
    returns: pd.DataFrame,
    value_at_risk: pd.DataFrame,
    shortfall: pd.DataFrame,
    violations: pd.DataFrame,
    tail: float,
    only: Names,
) -> Picture:
    """Draw returns and risks. The risks are losses, so they lie below zero, among the returns."""
    series, expected = chosen(only, returns.columns), tail * len(returns)
    names = [
        f"{name}: {violations[name].sum()} exceeded, {expected:.1f} expected" for name in series
    ]
    figure, axes = panels(f"Backtest of the {100 * (1 - tail):g}% value at risk", names)
    for ax, name in zip(axes, series, strict=False):
        x, hit = time_axis(ax, returns.index), violations[name].to_numpy()
        handles = [
            *ax.plot(x, returns[name], ".", color=GREY, markersize=2.5),
            *ax.plot(x, -value_at_risk[name], color=BLUE, linewidth=1.1),
            *ax.plot(x, -shortfall[name], ":", color=BLUE, linewidth=0.9),
            *ax.plot(x[hit], returns[name][hit], "v", color=RED, markersize=5),
        ]
    legend(figure, handles, ["Return", "Value at risk", "Expected shortfall", "Exceedance"])
    return figure
