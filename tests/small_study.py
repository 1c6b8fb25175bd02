"""The one model shape that the tests of runs sample, so that it compiles once.

The release that wrote format 1 made the files in tests/storage/format1 from these models, with
seed 1 and 4 chains of 32 draws. They must stay as they are: they show that old files still open.
"""

from pathlib import Path

import eccc_jax as ej

FIXTURES = Path(__file__).parent / "storage" / "format1"
Y = ej.datasets.ecb_returns(["GBP", "USD"], "2009-01-01", "2009-09-30")
ECB = "--ecb GBP USD --start 2009-01-01 --end 2009-09-30"
LATER = ej.datasets.ecb_returns(["GBP", "USD"], "2009-10-01", "2009-10-14")
MODEL = ej.Model(ej.VAR(constant=False), ej.GARCH(spillovers=True), prior=ej.Prior.shrinkage())
FLAGS = ["--model", "ccc", "--no-constant", "--spillovers", "--prior", "shrinkage"]
DIAGONAL = MODEL.restrict(["A[GBP,USD]", "A[USD,GBP]", "B[GBP,USD]", "B[USD,GBP]"])
CONSTRAINT = ({"A[GBP,GBP]": 1.0, "B[GBP,GBP]": 1.0}, 0.97)
