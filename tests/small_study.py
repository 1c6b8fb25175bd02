"""The one model shape that the tests of runs sample, so that it compiles once.

`python tests/small_study.py` writes the files in tests/runs/format1 again. Once a release has
written that format, they must stay as they are: they show that old files still open.
"""

import warnings
from pathlib import Path

import eccc_jax as ej

FIXTURES = Path(__file__).parent / "runs" / "format1"
Y = ej.datasets.ecb_returns(["GBP", "USD"], "2009-01-01", "2009-09-30")
ECB = "--ecb GBP USD --start 2009-01-01 --end 2009-09-30"
LATER = ej.datasets.ecb_returns(["GBP", "USD"], "2009-10-01", "2009-10-14")
MODEL = ej.Model(ej.VAR(constant=False), ej.GARCH(spillovers=True), prior=ej.Prior.shrinkage())
FLAGS = ["--model", "ccc", "--no-constant", "--spillovers", "--prior", "shrinkage"]
DIAGONAL = MODEL.restrict(["A[GBP,USD]", "A[USD,GBP]", "B[GBP,USD]", "B[USD,GBP]"])
CONSTRAINT = ({"A[GBP,GBP]": 1.0, "B[GBP,GBP]": 1.0}, 0.97)


def write_fixtures():
    warnings.simplefilter("ignore", ej.ConvergenceWarning)
    DIAGONAL.sample(Y, seed=1, chains=4, draws=32).save(FIXTURES / "posterior.nc")
    estimate = DIAGONAL.fit(Y, cov="robust", constraints=[CONSTRAINT])
    estimate.filter(LATER).save(FIXTURES / "estimate.nc")
    ej.causality(Y, model=MODEL, seed=1, chains=4, draws=32).save(FIXTURES / "causality.nc")


if __name__ == "__main__":
    write_fixtures()
