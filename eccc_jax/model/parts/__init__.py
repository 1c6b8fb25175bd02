"""The parts of a model, one file each. `interface` says what a part owns."""

from eccc_jax.model.parts.bekk.part import BEKK
from eccc_jax.model.parts.correlation import CCC
from eccc_jax.model.parts.dcc import DCC
from eccc_jax.model.parts.egarch import EGARCH
from eccc_jax.model.parts.errors import GED, Normal, StudentT
from eccc_jax.model.parts.garch.part import GARCH
from eccc_jax.model.parts.mean import VAR
from eccc_jax.model.parts.vcc import VCC

__all__ = ["BEKK", "CCC", "DCC", "EGARCH", "GARCH", "GED", "VAR", "VCC", "Normal", "StudentT"]
