"""How a composite estimate presents itself to the command and the report."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from eccc_jax import limits
from eccc_jax.data.labels import label_text
from eccc_jax.model.specification import Specification
from eccc_jax.model.wide import bind_wide
from eccc_jax.results.fit_views import Entry, FitView
from eccc_jax.results.view import Elements, Output, Sections, captioned
from eccc_jax.tables.text import as_text

if TYPE_CHECKING:
    from eccc_jax.results.composite import CompositeEstimate

_HORIZON = 10
_LISTED = 10


class CompositeView(FitView):
    summarised = True
    result: "CompositeEstimate"

    def output(self, level: float = 0.95) -> Output:
        """Print the summary, and give other programs every parameter. There are no intervals."""
        fit = self.result
        facts = self.facts() | {"boundary": fit.boundary}
        return Output(as_text(fit.sheet()), fit.params.to_frame(), facts, fit.sheet)

    def title(self) -> str:
        return f"{self.kind}: {len(self.result.target.series):,} series"

    def sample_line(self) -> str:
        line = "{rows:,} observations of {count:,} series, {start} to {end}"
        return line.format(count=len(self.result.target.series), **self.facts())

    def caption(self) -> str:
        return f"Composite likelihood: {self.sample_line()}. {self.result.model.describe()}"

    def notes(self) -> list[str]:
        fit = self.result
        alarm = [] if fit.converged else ["NOT CONVERGED: these values are not a maximum."]
        key = "For the margins, the estimate is the median over the series."
        return [*alarm, f"{key} There are no standard errors.", *fit.record.warnings]

    def headline(self) -> list[str]:
        params = self.result.params
        weights = f"corr_a = {params['corr_a']:.4f} and corr_b = {params['corr_b']:.4f}"
        return [f"The correlations of {len(self.result.target.series):,} series have {weights}."]

    def failure_reasons(self) -> list[str]:
        reason = "The optimiser stopped short of a maximum; see the warnings."
        return [] if self.converged() else [reason]

    def entries(self, level: float) -> dict[str, Entry]:
        """Give the shared parameters, and the margins' if the series are few enough to list."""
        fit = self.result
        listed = fit.params if self._is_narrow else fit.params[fit.target.shared]
        return {name: Entry(value) for name, value in listed.items()}

    def statistics(self) -> dict[str, float]:
        return {"Log likelihood": self.result.log_likelihood} if self._is_narrow else {}

    def method(self, intervals: str | None) -> str:
        return "Composite likelihood, which gives no standard errors"

    @property
    def _is_narrow(self) -> bool:
        return len(self.data.series) <= limits.SERIES

    def check(self, model: Specification, sample: pd.DataFrame) -> None:
        bind_wide(model, sample)

    def repeat_warnings(self) -> None:
        super().repeat_warnings()
        target = self.result.target
        self.result.record.warn()
        if target.model.correlation.shrinks:
            matrix, u = self.result.correlation_target, self.result.standardised_residuals()
            target.warn_of_twins(matrix.to_numpy(), u.to_numpy())

    def sections(self) -> Sections:
        return {
            "Model and parameters": self.parameter_section(),
            "Volatility": self._volatility_section(),
            "Portfolios": self._portfolio_section(),
        }

    def parameter_section(self) -> Elements:
        yield self.result.sheet()

    def _volatility_section(self) -> Elements:
        yield self.result.plot()
        yield self.result.forecast(_HORIZON).sheet()

    def _portfolio_section(self) -> Elements:
        ahead, last = self.result.forecast(), label_text(self.result.target.dates[-1])
        best = ahead.minimum_variance_weights().iloc[0]
        held = {"equal weights": np.full(len(best), 1 / len(best)), "minimum variance": best}
        risks = {
            measure: {name: getattr(ahead, measure)(0.99, w).iloc[0] for name, w in held.items()}
            for measure in ("value_at_risk", "expected_shortfall")
        }
        caption = (
            f"Losses at 99% in the period after {last}, in the units of the data. Weights that "
            "were optimised on the estimate look safer than they are: backtest them."
        )
        yield captioned(caption, pd.DataFrame(risks).rename_axis("portfolio"))
        largest = best.loc[best.abs().nlargest(_LISTED).index].rename_axis("series")
        yield captioned("The largest minimum-variance weights.", largest.to_frame("weight"))
