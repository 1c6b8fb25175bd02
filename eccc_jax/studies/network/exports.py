"""Exports of a network, as a joint model, and as ArviZ's tree."""

from __future__ import annotations

from itertools import product
from numbers import Real

import numpy as np
import pandas as pd

from eccc_jax.api import Model
from eccc_jax.exceptions import ModelError
from eccc_jax.model.parts import DCC, GARCH, VAR, StudentT
from eccc_jax.model.prior import Prior
from eccc_jax.model.target import Target
from eccc_jax.results.inference_data import observed_data
from eccc_jax.runtime import lazy_xarray as xr
from eccc_jax.studies.network.equation import natural
from eccc_jax.studies.network.sampling import Draws


def restricted_model(probabilities: pd.DataFrame, threshold: float, lagged: np.ndarray) -> Model:
    """A link carries squared shocks alone, and a mean has the first lags that it took."""
    if not (isinstance(threshold, Real) and 0 <= threshold <= 1):
        raise ModelError(f"threshold is a probability, such as 0.5; got {threshold!r}.")
    linked, series = probabilities.to_numpy() >= threshold, list(probabilities)
    variance = GARCH(spillovers=bool(linked.any()), asymmetric=True)
    model = Model(VAR(int(lagged.any())), variance, DCC(), StudentT(), Prior.unit_free())
    zeros = []
    for (i, y), (j, x) in product(enumerate(series), repeat=2):
        keys = ["ar1"] * bool(lagged.any() and not lagged[i, j])
        if linked.any() and i != j:
            keys += ["G", "B"] if linked[i, j] else ["A", "G", "B"]
        zeros += [f"{key}[{y},{x}]" for key in keys]
    return model.restrict(zeros)


def data_tree(
    target: Target, pairs: list[str], equations: list[Draws], signed: bool
) -> xr.DataTree:
    """Arrange the draws for ArviZ. `pairs` names each equation's links in turn."""
    by_pair, by_equation = ("chain", "draw", "pair"), ("chain", "draw", "equation")
    shares = np.concatenate([x.shares[..., : x.series] for x in equations], -1)
    garch_params = np.stack(
        [np.moveaxis(draws.state.garch_params, -1, 0) for draws in equations], -1
    )
    shifts = np.stack([(draws.state.sizes != 0).sum(-1) for draws in equations], -1)
    # Shifts at unknown dates come from the pilot run, which has fewer draws.
    own = natural(garch_params) | {
        "shifts": shifts[:, np.arange(shares.shape[1]) % shifts.shape[1]]
    }
    if equations[0].commons:
        common = np.stack([x.shares[..., x.series :].sum(-1) for x in equations], -1)
        own |= {"common": (common > 0).view("i1"), "common_share": common}
    variables = {"link": (by_pair, (shares > 0).view("i1")), "share": (by_pair, shares)}
    variables |= {name: (by_equation, values) for name, values in own.items() if name != "level"}
    if signed:
        asymmetries = [x.asymmetries[..., : x.series].astype("f4") for x in equations]
        variables["link_asymmetry"] = by_pair, np.concatenate(asymmetries, -1)
    axes = {"chain": range(shares.shape[0]), "draw": range(shares.shape[1])}
    coords = axes | {"pair": pairs, "equation": list(target.series)}
    groups = {"posterior": xr.Dataset(variables, coords), "observed_data": observed_data(target)}
    return xr.DataTree.from_dict(groups)
