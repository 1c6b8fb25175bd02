"""The parameter groups of h = omega exp(het z) + A e² + G e² 1(e < 0) + B h."""

import math

from eccc_jax.model.blocks import Channel, ParameterGroup
from eccc_jax.model.parts.variance.stationarity.constraint import Stationarity

OMEGA = ParameterGroup(
    "omega",
    "level",
    lower=0,
    open=True,
    default=1.0,
    constraint=Stationarity,
    scale_hint=0.05,
    non_gaussian=True,
    search=(1e-8, math.inf),
)
SCALED_OMEGA = OMEGA._replace(log_search=(1e-100, 1e100))
"""This is the group of an omega that multiplies exp(het z)."""
A = ParameterGroup(
    "A", "dynamics", lower=0, channel=Channel.SHOCK, constraint=Stationarity, non_gaussian=True
)
G = A._replace(name="G", lower=-math.inf, weight=0.5)
B = A._replace(name="B", channel=Channel.VARIANCE)
