import json
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import eccc_jax as ej

UNDER_A_CAP = """
import json, resource, sys
import numpy as np
import pandas as pd
import eccc_jax as ej
from eccc_jax import limits
from small_study import FIXTURES, MODEL, Y

posterior = ej.load(FIXTURES / "posterior.nc")
with open(sys.argv[1], "wb") as file:
    file.truncate(16 * limits.FILE_BYTES)
wide = np.random.default_rng(0).normal(size=(2_000, 40))
requests = {
    "file size": lambda: ej.read_returns(sys.argv[1]),
    "not a result": lambda: ej.load(sys.argv[1]),
    "series": lambda: MODEL.sample(np.broadcast_to(1.0, (100_000, 50_000))),
    "rows": lambda: MODEL.sample(np.broadcast_to(1.0, (10**9, 2))),
    "mean lags": lambda: ej.eccc(lags=10**9),
    "variance lags": lambda: ej.GARCH(arch=10**9),
    "sampled parameters": lambda: MODEL.sample(wide),
    "fitted parameters": lambda: MODEL.fit(wide),
    "gradient": lambda: ej.Model(correlation=ej.DCC()).fit(np.tile(wide[:, :30], (40, 1))),
    "draws": lambda: MODEL.sample(Y, draws=10**9),
    "chains": lambda: MODEL.sample(Y, chains=10**9),
    "more draws": lambda: posterior.extend(10**9),
    "warm-up": lambda: MODEL.sample(Y, warmup=10**9),
    "thinning": lambda: MODEL.sample(Y, thin=np.int64(2**62), draws=np.int64(4)),
    "listed lags": lambda: ej.GARCH(arch=range(1, 10**12)),
    "horizon": lambda: posterior.forecast(10**7, draws=1),
    "responses": lambda: posterior.spillovers(10**7, draws=1),
    "paths": lambda: posterior.forecast(4, paths=np.int64(2**62)).paths,
    "unprintable": lambda: posterior.volatility(draws=10**5000),
    "replications": lambda: posterior.predictive_check(10**9),
    "lags of a test": lambda: ej.describe(wide.reshape(-1, 2), lags=13_000),
    "refits": lambda: ej.backtest(MODEL, wide.reshape(-1, 1), refit_every=1),
    "compared models": lambda: ej.compare_forecasts(pd.DataFrame(wide.T)),
}
spent = int(sum(resource.getrusage(resource.RUSAGE_SELF)[:2]))
resource.setrlimit(resource.RLIMIT_CPU, (spent + 30, spent + 30))
resource.setrlimit(resource.RLIMIT_DATA, (2 * 2**30, 2 * 2**30))
refusals = {}
for name, request in requests.items():
    try:
        request()
    except (ej.DataError, ej.ModelError) as error:
        refusals[name] = str(error)
print(json.dumps(refusals))
"""


@pytest.mark.skipif(sys.platform != "linux", reason="other systems do not enforce the caps")
def test_requests_past_the_limits_are_refused_under_a_cap_on_memory_and_time(tmp_path):
    command = [sys.executable, "-c", UNDER_A_CAP, tmp_path / "sparse.csv"]
    refusals = json.loads(subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout)
    assert "not a result" in refusals.pop("not a result")
    assert len(refusals) == 22
    assert not {name: message for name, message in refusals.items() if "limit" not in message}


def test_long_work_says_how_long_before_it_starts():
    """The warning is an error here, so none of the work is done."""
    y = pd.DataFrame(np.random.default_rng(0).normal(size=(20_000, 500)))
    for lead, request in {
        "makes 10,000 fits": lambda: ej.backtest(ej.Model(), y[[0, 1]], refit_every=1),
        "makes 200 fits": lambda: ej.backtest(ej.eccc(), y[[0, 1, 2]], method="sample"),
        "64 chains of 1,000,001 iterations": lambda: ej.eccc().sample(y[[0, 1]], warmup=10**6),
        "500 models on 20,000 dates": lambda: ej.compare_forecasts(y),
    }.items():
        with pytest.raises(UserWarning, match=rf"{lead}: roughly \d+ (minutes|hours)"):
            request()
