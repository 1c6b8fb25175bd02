"""Starting values for BEKK, whose likelihood often has several maxima."""

import numpy as np

from eccc_jax.model.parts.interface import Draft
from eccc_jax.model.parts.variance.bekk.stationarity import radius

_OWN = ((0.05, 0.94), (0.02, 0.975), (0.15, 0.70))
"""The first ARCH and GARCH weights are near the usual maximum, and the rest near others."""
_SCATTER = {"A": 0.15, "G": 0.2, "B": 0.02}
_PERSISTENCE = 0.98


def starts(draft: Draft, form: str, asymmetric: bool) -> list[dict[str, float]]:
    """Return starts with equal dynamics and no spillovers, then ones of random signs and links."""
    n, random = draft.parameters.n, np.random.default_rng(0)
    deviations = np.sqrt(np.diagonal(draft.moments))
    sizes, axes = np.linalg.eigh(draft.moments / np.outer(deviations, deviations))
    root = deviations[:, None] * (axes * np.sqrt(np.maximum(sizes, 1e-6))) @ axes.T

    def alike(arch: float, garch: float) -> dict[str, np.ndarray]:
        weights = {"A": arch / 2, "G": arch} if asymmetric else {"A": arch}
        return {key: np.sqrt(x) * np.eye(n) for key, x in (weights | {"B": garch}).items()}

    def scattered() -> dict[str, np.ndarray]:
        pattern = alike(*_OWN[0])
        for key, matrix in pattern.items():
            noise = _SCATTER[key] * random.normal(size=(n, n))
            # Among uncorrelated combinations of the series, every pattern is as plausible.
            matrix += root @ noise @ np.linalg.inv(root) if form == "full" else noise * np.eye(n)
        return {key: m * np.sqrt(_PERSISTENCE / radius(pattern)) for key, m in pattern.items()}

    def named(pattern: dict[str, np.ndarray], persistence: float) -> dict[str, float]:
        arrays = pattern | {"C": np.linalg.cholesky((1 - persistence) * root @ root.T)}
        values = {}
        for key, _, parameters in draft.parameters.by_part["variance"]:
            for p in parameters if key in arrays else ():
                entry = p.entry * 2 if len(p.entry) == 1 else p.entry
                values[p.name] = arrays[key][entry] if entry else arrays[key][0, 0] ** 2
        return values

    count = {"full": min(n**3, 32), "diagonal": 4, "scalar": 0}[form] if 1 < n < 8 else 0
    diagonal = [named(alike(*weights), sum(weights)) for weights in _OWN]
    return diagonal + [named(scattered(), _PERSISTENCE) for _ in range(count)]
