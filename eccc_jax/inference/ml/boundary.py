"""Which limits and dead ends of an estimate deserve a warning."""

import numpy as np

from eccc_jax.model.parameters import Parameters

_NEWS = ("A", "G", "corr_a")


def idle(parameters: Parameters, theta: np.ndarray) -> np.ndarray:
    """The positions of B and corr_b in recursions that no news reaches, so that nothing moves."""
    n = parameters.blocks[0].shape[0]
    moves, feeds = np.zeros(n + 1, bool), np.zeros((n + 1, n + 1), bool)
    values = parameters.expand(theta)
    for p, value in zip(parameters.all, values, strict=True):
        if abs(value) > 1e-8 * p.scale:
            if p.group in (*_NEWS, "het"):
                moves[(p.cell or p.index)[0]] = True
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


def doubts(parameters: Parameters, theta: np.ndarray, boundary: tuple[str, ...]) -> list[str]:
    """The texts of the warnings. A coefficient of zero is an ordinary result, and gets none."""
    found = []
    still = [parameters.free[k].name for k in idle(parameters, theta)]
    if memories := [name for name in still if name != "corr_b"]:
        found.append(
            f"There is no GARCH effect to estimate: the ARCH terms are zero, so {_listed(memories)} "
            "cannot be identified. Model that variance as constant, with arch=0 and garch=0."
        )
    if "corr_b" in still:
        found.append(
            "The correlations do not move: corr_a is zero, so corr_b cannot be identified. Use CCC."
        )
    if unit := [label for label in boundary if label.startswith("persistence")]:
        found.append(
            f"The estimate is on the stationarity boundary, with the {_listed(unit)} at 1. Long-run "
            "values do not exist, and standard errors take that persistence as known. Breaks and "
            "outliers do this: try Student-t errors or another period."
        )
    kinds = {p.name: p.group for p in parameters.free} | {"rho": "rho"}
    edges = [x for x in boundary if kinds.get(x) in ("omega", "rho", "skew", "nu", "delta")]
    if "nu" in edges and theta[list(kinds).index("nu")] > 100:
        edges.remove("nu")
        found.append("nu is at its upper limit: the errors have no fat tails. Use Normal errors.")
    if edges:
        found.append(
            f"The estimate has {_listed(edges)} on the boundary of the admissible range, where the "
            "model degenerates. Zero returns, outliers, a drifting variance or too few rows do "
            "this: check the data, or simplify the model."
        )
    return found


def _listed(names: list[str]) -> str:
    return ", ".join(names[:6]) + (f" and {len(names) - 6} more" if len(names) > 6 else "")
