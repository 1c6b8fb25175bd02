"""Baruník and Křehlík's split of the shares among bands of frequencies."""

import math
from collections.abc import Iterable
from itertools import islice, pairwise
from numbers import Real
from typing import NamedTuple

import numpy as np

from eccc_jax import limits
from eccc_jax.exceptions import DataWarning, ModelError, warn
from eccc_jax.messages import Message, Option
from eccc_jax.studies.connectedness.checks import MOST_BANDS
from eccc_jax.studies.connectedness.var import BLOCK_VALUES, VARs, responses

_USUAL_HORIZON = 100


class Bands(NamedTuple):
    """The bands, fastest first, on the frequencies of a Fourier transform over the horizon."""

    names: list[str]
    weights: np.ndarray
    """How often each band counts each frequency from 0 to pi: twice if it has a mirror image."""

    @classmethod
    def of(cls, edges: list[float], horizon: int, longest: int) -> "Bands":
        """Cut the frequencies at pi / d for each d in `edges`. An edge goes to the faster band.

        The last frequency counts as pi even if the horizon is odd, as in published tables. Advice
        names no horizon past the `longest`.
        """
        names = [f"{a:g}-{b:g}" for a, b in pairwise([1, *edges])] + [f"over {edges[-1]:g}"]
        weights, remedy = _weights(edges, horizon), _remedy(edges, longest)
        for name, row in zip(names, weights, strict=True):
            if not row.any():
                problem = f"A horizon of {horizon} has no frequency in the band {name!r}. "
                raise ModelError(problem, remedy)
        if not weights[-1, 1:].any():
            problem = (
                f"A horizon of {horizon} has only the frequency zero in the band {names[-1]!r}, "
                "so the split is rough. "
            )
            warn(Message(problem, remedy), DataWarning)
        return cls(names, weights)

    def shares(self, var: VARs, horizon: int, method: str) -> np.ndarray:
        """Return a table for each date and band. The bands' tables add up to the whole one."""
        size = horizon * var.root[0].size
        step, blocks = max(BLOCK_VALUES // size, 1), []
        for first in range(0, len(var.root), step):
            some = VARs(*(x[first : first + step] for x in var))
            spectrum = np.fft.rfft(list(responses(some, horizon, method)), axis=0)
            power = spectrum.real**2 + spectrum.imag**2
            blocks.append(np.einsum("bk,kdij->dbij", self.weights, power))
        squares = np.concatenate(blocks)
        return 100 * squares / squares.sum((1, 3), keepdims=True)


def _weights(edges: list[float], horizon: int) -> np.ndarray:
    points = np.arange(horizon // 2 + 1)
    band = (np.outer(edges, points) < points[-1]).sum(0)
    counts = np.where((points == 0) | (2 * points == horizon), 1, 2)
    return (band == np.arange(len(edges) + 1)[:, None]) * counts


def _remedy(edges: list[float], longest: int) -> Message:
    """Advise a horizon only if it is allowed, and gives every band a frequency above zero."""
    # Frequencies are 2 pi / horizon apart, so this puts two steps into the narrowest band.
    narrowest = -np.diff([1, *(1 / edge for edge in edges), 0]).max()
    hundreds = round(4 / max(narrowest, 1 / longest) / _USUAL_HORIZON, 6)
    enough = min(_USUAL_HORIZON * math.ceil(hundreds), longest)
    if _weights(edges, enough)[:, 1:].any(1).all():
        return Message("Use ", Option("horizon", enough), ", or other ", Option("bands"), ".")
    problem = f"A band is too slow or too narrow even for the longest horizon, {longest:,}. "
    return Message(problem, "Use wider ", Option("bands"), f" that end below {longest // 2:,}.")


def band_edges(bands: object) -> list[float]:
    """Check the periods at which the bands meet."""
    given = list(islice(bands, MOST_BANDS)) if isinstance(bands, Iterable) else [bands]
    if len(given) >= MOST_BANDS:
        raise ModelError(Option("bands"), f" may make at most {MOST_BANDS:,} bands. Use fewer.")
    edges = [
        float(x) if isinstance(x, Real) and not x < 0 and x <= limits.LENGTH else math.nan
        for x in given
    ]
    if not edges or not all(a < b for a, b in pairwise([1, *edges, math.inf])):
        raise ModelError(
            Option("bands"),
            " takes the periods at which one band ends and the next begins, above 1 and rising "
            f"to at most {limits.LENGTH:,}, as in ",
            Option("bands", [5, 20]),
            f"; got {bands!r}.",
        )
    return edges
