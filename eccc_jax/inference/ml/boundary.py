"""Which limits and dead ends of an estimate deserve a warning."""

import numpy as np

from eccc_jax.model.admissible import persistence
from eccc_jax.model.parameters import OPEN_BELOW, Parameters

_NEWS = ("A", "G", "corr_a")


def idle(parameters: Parameters, theta: np.ndarray) -> np.ndarray:
    """The positions of B and corr_b in recursions that no news reaches, so that nothing moves."""
    n = parameters.blocks[0].shape[0]
    moves, feeds = np.zeros(n + 1, bool), np.zeros((n + 1, n + 1), bool)
    values = parameters.expand(theta)
    for p, value in zip(parameters.all, values, strict=True):
        if abs(value) > 1e-8 * p.scale:
            if p.group in (*_NEWS, "het"):
                moves[(p.cell or p.entry)[0]] = True
            elif p.cell:
                feeds[p.cell] = True
    for _ in range(n):
        moves |= feeds @ moves
    memory = [
        (k, moves[p.cell[0]])
        for p, k in zip(parameters.all, parameters.source, strict=True)
        if p.cell and p.group not in _NEWS and k >= 0
    ]
    return np.array(sorted({k for k, _ in memory} - {k for k, live in memory if live}), int)


def doubts(
    parameters: Parameters, theta: np.ndarray, boundary: tuple[str, ...], rows: int
) -> list[str]:
    """The texts of the warnings. A coefficient of zero is an ordinary result, and gets none."""
    values = {p.name: value for p, value in zip(parameters.free, theta, strict=True)}
    still = [parameters.free[k].name for k in idle(parameters, theta)]
    memories = [name for name in still if name != "corr_b"]
    faint = [name for name in _faint(parameters, theta, rows) if name not in memories]
    unit = [label for label in boundary if label.startswith("persistence")]
    thin = "nu" in boundary and values["nu"] > 100
    edges = [name for name in _degenerate(parameters, theta, boundary) if name != "nu" or not thin]
    texts = {
        "There is no GARCH effect to estimate: the ARCH terms are zero, so "
        f"{_listed(memories)} cannot be identified. Model that variance as constant, with arch=0 "
        "and garch=0.": memories,
        f"The GARCH effect is too weak to tell from none, so the data say little about "
        f"{_listed(faint)}. Use more rows, or a constant variance: arch=0, garch=0.": faint,
        "The correlations do not move: corr_a is zero, so corr_b cannot be identified. Use "
        "CCC.": "corr_b" in still,
        f"The estimate is on the stationarity boundary, with the {_listed(unit)} at 1. Long-run "
        "values mean nothing there, and standard errors take that persistence as known. Breaks "
        "and outliers do this: try another period or, in place of normal errors, Student-t.": unit,
        "nu is at its upper limit: the errors have no fat tails. Use Normal errors.": thin,
        f"The estimate has {_listed(edges)} on the boundary of the admissible range, where the "
        "model degenerates. Zero returns, outliers, a drifting variance or too few rows do this: "
        "check the data, or simplify the model.": edges,
        "delta is at most 1, where the GED has a cusp at every row: the maximum may be a local "
        'one, and only cov="opg" has a meaning. Use Student-t errors.': values.get("delta", 2) <= 1,
    }
    return [text for text, applies in texts.items() if applies]


def _faint(parameters: Parameters, theta: np.ndarray, rows: int) -> list[str]:
    """The free B of each variance that only its own shocks move, and those hardly at all.

    With news a and persistence p, the likelihood ratio against a constant variance is about
    rows a² / (1 - p²). Below 4, a is within two standard errors of zero.
    """
    total = persistence(parameters, theta)
    news, own = np.zeros(len(total)), np.diagonal(total)
    outside = (total - np.diag(own)).sum(1) > 0
    for p, value in zip(parameters.all, parameters.expand(theta), strict=True):
        if p.group in ("A", "G"):
            news[p.entry[0]] += p.weight * value
        elif p.group == "het" and value:
            outside[p.entry[0]] = True
    weak = ~outside & (rows * news**2 < 4 * np.maximum(1 - own**2, 2 / rows))
    diagonal = [p for p in parameters.free if p.group == "B" and len(set(p.entry)) == 1]
    return [p.name for p in diagonal if weak[p.entry[0]]]


def _degenerate(parameters: Parameters, theta: np.ndarray, boundary: tuple[str, ...]) -> list[str]:
    """The parameters at an open bound, but for an omega whose place a spillover takes."""
    edges = [p for p in parameters.free if p.name in boundary and p.group in OPEN_BELOW]
    floored = [p.entry[0] for p in edges if p.group == "omega"]
    fed = np.delete(persistence(parameters, theta)[:-1, :-1], floored, axis=1).sum(1) > 0
    names = [p.name for p in edges if p.group != "omega" or not fed[p.entry]]
    return names + ["rho"] * ("rho" in boundary)


def _listed(names: list[str]) -> str:
    return ", ".join(names[:6]) + (f" and {len(names) - 6} more" if len(names) > 6 else "")
