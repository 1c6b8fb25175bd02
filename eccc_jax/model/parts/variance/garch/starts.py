"""Starting values that follow the units of the data."""

from collections import Counter

import numpy as np

from eccc_jax.model.parts.interface import Draft
from eccc_jax.model.parts.variance.stationarity import matrix

_OWN = ((0.07, 0.91), (0.02, 0.975), (0.15, 0.70), (0.25, 0.05))
"""The first (A, B) is near the usual optimum, and the rest near others that real data have."""
_SCATTERED = 8


def starts(draft: Draft, spillovers: bool) -> list[dict[str, float]]:
    """Return starts for A and B, with an omega that matches each sample variance.

    They are scaled down as far as stationarity needs, given the fixed values and the user's own.
    """
    parameters, n, variances = draft.parameters, draft.parameters.n, np.diagonal(draft.moments)
    patterns = [(np.eye(n) * a, np.eye(n) * b) for a, b in _OWN]
    if spillovers and n > 1:
        patterns += _scattered(n)
    own = [term for term in matrix.terms(parameters.free, n) if term.cell[0] < n]
    count = Counter((p.group_name, cell) for _, p, cell in own)
    omegas = [parameters.free[k] for k in matrix.intercepts(parameters.free)]

    def complete(a: np.ndarray, b: np.ndarray) -> dict[str, float]:
        shares, extra = {"A": a, "G": 0 * a, "B": b}, np.zeros(len(draft.theta))
        for k, p, cell in own:
            extra[k] = p.scale * shares[p.group_name][cell] / count[p.group_name, cell]
        extra *= ~draft.given
        theta, persistence = matrix.add_while_stationary(parameters, draft.theta, extra, slice(n))
        left = np.maximum(variances - persistence @ variances, 1e-3 * variances)
        return {p.name: theta[k] for k, p, _ in own} | {p.name: left[p.entry] for p in omegas}

    return [complete(*pattern) for pattern in patterns]


def _scattered(n: int) -> list[tuple[np.ndarray, np.ndarray]]:
    """Draw random spillovers, since variances that move together can stand in for each other."""
    random = np.random.default_rng(0)
    return [
        (0.06 * random.dirichlet(np.ones(n), n), 0.92 * random.dirichlet(np.full(n, 0.5), n))
        for _ in range(_SCATTERED)
    ]
