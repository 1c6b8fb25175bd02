"""The kinds of parameter in h = omega exp(het z) + A e² + G e² 1(e < 0) + B h."""

import math

from eccc_jax.model.blocks import Channel, Family
from eccc_jax.model.parts.variance.stationarity.constraint import Stationarity

OMEGA = Family(
    "omega",
    "level",
    lower=0,
    open=True,
    usual=1.0,
    condition=Stationarity,
    typical=0.05,
    tangled=True,
    search=(1e-8, math.inf),
)
SCALED_OMEGA = OMEGA._replace(log_search=(1e-100, 1e100))
"""An omega that multiplies exp(het z)."""
A = Family("A", "dynamics", lower=0, channel=Channel.SHOCK, condition=Stationarity, tangled=True)
G = A._replace(name="G", lower=-math.inf, weight=0.5)
B = A._replace(name="B", channel=Channel.MEMORY)
