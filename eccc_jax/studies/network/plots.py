"""A network of spillovers: as arrows round a circle, as a matrix, and its levels of volatility."""

from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import FancyArrowPatch

from eccc_jax.exceptions import ModelError
from eccc_jax.plots import canvas
from eccc_jax.plots.canvas import BLUE, GREY, PLAIN, RED, Picture, panels, short, time_axis

_SURE = 0.9
_PALE = "#9dbbdf"
_FEW_SERIES = 8
_LABELLED_SERIES = 3
"""Arrows are labelled up to this many series. With more they cross, and labels get ambiguous."""
_BEND = 0.16
_RING: dict[str, Any] = {"marker": "o", "color": "#c98a00", "fillstyle": "none", "linestyle": ""}


def plot_network(
    links: pd.DataFrame, common: pd.DataFrame, threshold: float, converged: bool
) -> Picture:
    """Draw the series clockwise from the largest sender, with arrows as wide as their shares."""
    if not (isinstance(threshold, Real) and 0 <= threshold <= 1):
        raise ModelError(f"threshold is a probability, such as 0.5; got {threshold!r}.")
    series, followers = common.index, common.index[common["probability"] >= max(threshold, 1e-9)]
    n, shown = len(series), links[links["probability"] >= threshold].iloc[::-1]
    sent, received = (shown["share"].groupby(side).sum() for side in ("from", "to"))
    balance = sent.sub(received, fill_value=0).reindex(series, fill_value=0.0)
    balance = balance.sort_values(ascending=False, kind="stable")
    angles = (np.pi if n == 2 else np.pi / 2) - 2 * np.pi * np.arange(n) / n
    places = dict(zip(balance.index, np.exp(1j * angles), strict=True))

    side = float(np.clip(4.6 + 0.15 * n, 5, 12))
    title = f"Volatility spillovers with a probability of {threshold:g} or more"
    title += f": none of {len(links):,}" if shown.empty else ""
    title += "" if converged else "\nNOT converged"
    figure = canvas.picture(title, (0.55 if n == 2 else 1) * side + 0.6, side + 1.2)
    ax = figure.add_subplot(aspect="equal", xlim=(-1.45, 1.45))
    ax.set(ylim=(-0.6, 0.6) if n == 2 else (-1.35, 1.35))
    ax.set_axis_off()
    radius = min(9.0, 150 / n)
    for (source, receiver), link in shown.iterrows():
        _arrow(ax, places[source], places[receiver], link, radius, n)
    for name, place in places.items():
        colour = RED if balance[name] > 0 else BLUE if balance[name] < 0 else GREY
        ax.plot(place.real, place.imag, "o", color=colour, markersize=2 * radius, zorder=3)
        if name in followers:
            ax.plot(place.real, place.imag, **_RING, markersize=2.7 * radius, zorder=3)
        _name(ax, name, place, n)

    handles = [
        Line2D([], [], color="#22303f", linewidth=2),
        Line2D([], [], color=_PALE, linewidth=2),
        *(Line2D([], [], color=colour, marker="o", linestyle="") for colour in (RED, BLUE)),
    ]
    labels = [f"Probability {_SURE} or more", "Less", "Net sender", "Net receiver"]
    if len(followers):
        handles.append(Line2D([], [], **_RING, markersize=10))
        labels.append("Follows common volatility")
    canvas.legend(figure, handles, labels, most=3 if len(followers) else 4)
    return figure


def plot_matrix(probabilities: pd.DataFrame) -> Picture:
    title = "Probability of each spillover"
    return canvas.heat_map(title, probabilities, 1.0, ("From", "To"), "{:.2f}")


def plot_levels(levels: pd.DataFrame, breaks: pd.DataFrame) -> Picture:
    figure, axes = panels("Level of volatility, relative to its mean; breaks in red", list(levels))
    for ax, name in zip(axes, levels, strict=False):
        time = time_axis(ax, levels.index)
        ax.plot(time, levels[name], color=BLUE, linewidth=1.5)
        for date in breaks["date"][breaks["series"] == name]:
            ax.axvline(
                time[np.argmax(levels.index.to_flat_index() == date)], color=RED, linewidth=0.8
            )
        ax.set_ylim(0, 1.1 * levels.max(axis=None))
    return figure


def _arrow(ax: Axes, start: complex, end: complex, link: pd.Series, radius: float, n: int) -> None:
    """Draw one link.

    A pair's two arrows bend apart and, among many series, keep inside the circle.
    """
    bend, turn = _BEND, np.angle(end / start)
    if n > _LABELLED_SERIES:
        bend = -np.sign(turn) * 0.6 * (1 - abs(turn) / np.pi) ** 1.5 + _BEND / 2
    colour, width = "#22303f" if link["probability"] >= _SURE else _PALE, link["share"] / 20
    arrow = FancyArrowPatch(
        (start.real, start.imag),
        (end.real, end.imag),
        arrowstyle="-|>",
        connectionstyle=f"arc3,rad={bend}",
        mutation_scale=9 + 2.5 * width,
        shrinkA=radius + 4,
        shrinkB=radius + 4,
        linewidth=0.5 + width,
        color=colour,
    )
    ax.add_patch(arrow)
    if n <= _LABELLED_SERIES:
        middle = start + (end - start) * (0.5 - 0.5j * bend)
        box = {"boxstyle": "round,pad=0.2", "facecolor": "white", "edgecolor": "none"}
        text = f"{link['probability']:.2f}"
        ax.text(middle.real, middle.imag, text, ha="center", va="center", fontsize=9, bbox=box)


def _name(ax: Axes, name: str, place: complex, n: int) -> None:
    """Label a series: horizontally if there are few, and pointing outward if there are many."""
    at, left = place * (1.14 if n <= _FEW_SERIES else 1.06), place.real < -1e-9
    if n <= _FEW_SERIES:
        side = "center" if abs(place.real) < 0.3 else "right" if left else "left"
        style: dict[str, Any] = {"ha": side, "fontsize": 11}
    else:
        angle = np.degrees(np.angle(place)) + 180 * left
        style = {"ha": "right" if left else "left", "fontsize": 9 if n <= 50 else 7}
        style |= {"rotation": angle, "rotation_mode": "anchor"}
    ax.text(at.real, at.imag, short(name, 18), va="center", **style, **PLAIN)
