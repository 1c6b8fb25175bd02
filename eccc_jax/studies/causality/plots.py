"""The posterior probabilities of models."""

import pandas as pd
from matplotlib.figure import Figure

from eccc_jax.exceptions import ModelError
from eccc_jax.plots.canvas import BLUE, GREY, PLAIN, picture, short, style_panel

_NEEDED = {"probability", "log_bayes_factor", "converged"}


def plot_probabilities(table: pd.DataFrame) -> Figure:
    """Draw the posterior probabilities of the models that `compare` tabulated.

    Parameters
    ----------
    table : DataFrame
        What `compare` returns, or the `table` of a causality study.

    Returns
    -------
    Figure
        A bar for each model, with its log Bayes factor. It is grey if the fit did not converge.

    Examples
    --------
    >>> import eccc_jax as ej
    >>> y = ej.datasets.ecb_returns(["GBP", "USD"], "2008-08-15", "2013-12-31")
    >>> figure = ej.plot_probabilities(ej.causality(y, seed=0).table)
    >>> figure.savefig("probabilities.png")
    """
    if not isinstance(table, pd.DataFrame) or table.empty or not _NEEDED.issubset(table.columns):
        raise ModelError("plot_probabilities takes the table that `compare` returns.")
    figure = picture("Posterior probabilities of the models", 1.1 + 0.36 * len(table))
    ax, places = figure.add_subplot(), range(len(table))
    style_panel(ax, "")
    ax.barh(
        places, table["probability"], 0.65, color=[BLUE if x else GREY for x in table.converged]
    )
    ax.set_yticks(places, [short(str(name), 44) for name in table.index], fontsize=10, **PLAIN)
    ax.set(xlim=(0, 1), ylim=(len(table) - 0.5, -0.5))
    if "prior" in table:
        priors = table["prior"].unique()
        lead = "Prior: " if len(priors) == 1 else "The priors differ: "
        ax.set_xlabel(short(lead + " | ".join(priors), 80), fontsize=9, **PLAIN)
    for place, row in enumerate(table.itertuples()):
        text = "< 0.001" if row.probability < 0.001 else f"{row.probability:.3f}"
        text += f", log Bayes factor {row.log_bayes_factor:.2f}" if row.log_bayes_factor else ""
        text += "" if row.converged else ", NOT converged"
        inside = row.probability > 0.5
        x, side, colour = (-0.01, "right", "white") if inside else (0.01, "left", None)
        ax.text(row.probability + x, place, text, ha=side, va="center", color=colour, fontsize=9)
    return figure
