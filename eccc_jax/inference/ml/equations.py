"""Step one: the Gaussian likelihood of each series, or of series that cannot be parted."""

import dataclasses
import math
from typing import NamedTuple

import numpy as np

from eccc_jax.inference.ml.constraints import Constraints
from eccc_jax.inference.ml.objective import Slice
from eccc_jax.inference.ml.region import Region
from eccc_jax.model.correlation import CCC
from eccc_jax.model.errors import Normal
from eccc_jax.model.likelihood import Likelihood
from eccc_jax.model.parameters import Layout
from eccc_jax.model.target import Target

FIRST_STEP = ("const", "ar", "beta", "omega", "het", "A", "G", "B")


class Group(NamedTuple):
    """Series that are estimated together, and the positions of their parameters in theta."""

    series: np.ndarray
    positions: np.ndarray


def groups(target: Target, constraints: Constraints) -> list[Group]:
    """Part the series as far as spillovers, equal parameters and constraints allow."""
    parameters, n = target.parameters, len(target.series)
    owner = np.array([p.entry[0] if p.group in FIRST_STEP else -1 for p in parameters.free], int)
    ties = [owner[row != 0] for row in constraints.weights]
    ties += [
        np.array([p.entry[0], owner[k]])
        for p, k in zip(parameters.all, parameters.source, strict=True)
        if k >= 0 and p.group in FIRST_STEP and p.entry[0] != owner[k]
    ]
    label = np.zeros(n, int) if target.model.variance.spillovers else np.arange(n)
    for tied in ties:
        merged = label[tied[tied >= 0]]
        label = np.where(np.isin(label, merged), merged.min(initial=n), label)
    return [
        Group(np.flatnonzero(label == k), np.flatnonzero((owner >= 0) & (label[owner] == k)))
        for k in np.unique(label)
    ]


def marginal(target: Target, constraints: Constraints, group: Group) -> Slice:
    """The likelihood of a group's series alone, as if they were normal and uncorrelated."""
    recursion, sample, layout, bounds = target.likelihood
    series, n = group.series, len(group.series)
    first = {"mean", "omega", "het", *(key for key, _, _ in recursion.variance.terms)}
    entries, offset = {}, 0
    for key, shape in recursion.shapes:
        if key in first:
            entries[key] = offset + np.arange(math.prod(shape)).reshape(shape)[series]
        offset += math.prod(shape)
    kept = np.concatenate([block.ravel() for block in entries.values()])
    source = layout.source[kept]
    source = np.where(source >= 0, np.searchsorted(group.positions, source), -1)
    layout = Layout(np.append(source, [-1] * n**2), np.append(layout.fixed[kept], np.zeros(n**2)))
    shapes = (*((key, block.shape) for key, block in entries.items()), ("rho", (n, n)))
    recursion = dataclasses.replace(
        recursion, correlation=CCC(), errors=Normal(), n=n, shapes=shapes
    )

    width = sample.rows.regressors.shape[1]
    sample = sample._replace(
        rows=sample.rows._replace(returns=sample.rows.returns[:, series]),
        root=np.linalg.qr(sample.root[:, np.r_[:width, width + series]]).R,
        backcast=sample.backcast[series],
    )
    region = Region(target.parameters, constraints, group.positions)
    likelihood = Likelihood(recursion, sample, layout, bounds)
    return Slice(likelihood, region, np.zeros(len(kept)), np.arange(len(group.positions)))
