"""The parameter groups of H = C C' + A e e' A' + G n n' G' + B H B'."""

from eccc_jax.model.blocks import Channel, ParameterGroup
from eccc_jax.model.parts.variance.bekk.stationarity import SquareStationarity
from eccc_jax.model.parts.variance.stationarity.constraint import Stationarity

C = ParameterGroup(
    "C", "level", non_gaussian=True, untransformed=True, scale_hint=0.1, init_range=(0.12, 0.12)
)

_SIGNED = ParameterGroup(
    "A",
    "dynamics",
    diffuse=0.1,  # A wide normal would leave almost no mass on the stationary set.
    channel=Channel.SHOCK,
    constraint=SquareStationarity,
    non_gaussian=True,
    untransformed=True,
    scale_hint=0.1,
    init_range=(0.0, 0.1),
)
ACROSS = {
    "A": _SIGNED,
    "G": _SIGNED._replace(name="G", weight=0.5, init_range=(0.0, 0.15)),
    "B": _SIGNED._replace(name="B", channel=Channel.VARIANCE, init_range=(0.0, 0.04)),
}
"""These are the groups of the off-diagonal entries, which link two series."""
OWN = {
    "A": ACROSS["A"]._replace(init_range=(0.2, 0.12)),
    "G": ACROSS["G"]._replace(init_range=(0.0, 0.25)),
    "B": ACROSS["B"]._replace(init_range=(0.93, 0.04)),
}

_WEIGHT = ParameterGroup(
    "a", "dynamics", 0, channel=Channel.SHOCK, constraint=Stationarity, non_gaussian=True
)
SCALAR = {
    "A": _WEIGHT,
    "G": _WEIGHT._replace(name="g", weight=0.5),
    "B": _WEIGHT._replace(name="b", channel=Channel.VARIANCE),
}
"""The scalar form's weights are not squared: H = C C' + a e e' + g n n' + b H."""
