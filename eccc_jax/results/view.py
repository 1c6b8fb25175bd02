"""What the command, the report and `table` ask of a result.

A result takes part by giving its `sheet()`, as a `Tabular`, and a `view` of a subclass of `View`.
The view is internal, which keeps these methods off the result's public interface.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias

import pandas as pd

from eccc_jax.analysis.description import describe
from eccc_jax.data.faults import warn_of_faults
from eccc_jax.data.labels import label_text
from eccc_jax.data.later import later_faults
from eccc_jax.exceptions import recording
from eccc_jax.model.target import bind
from eccc_jax.tables.sheet import Sheet, has_own_columns, headed

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Elements: TypeAlias = Iterator["str | list[str] | Sheet | Figure"]
"""The paragraphs, bulleted lists, tables and figures of one section of the report."""
Sections: TypeAlias = dict[str, Elements]

UNTRUSTED_EVIDENCE = "This evidence cannot be trusted. "
"""The start of a warning that the report omits, because it repeats a failure reason."""
_EVIDENCE = "log_evidence", "log_bayes_factor"
_LAGS = 10
_MOST_COLUMNS = 10


class Output(NamedTuple):
    """What a command prints, in the forms that its formats need."""

    text: str
    """The text for the terminal."""
    table: pd.DataFrame
    facts: dict[str, Any]
    """What JSON holds beside the table."""
    sheet: Callable[[], Sheet] | None = None
    """A function that makes the table for publication, if that is not `table` as it stands."""


class View(ABC):
    """The presentation of one result.

    The defaults read the result's `target`, `converged`, `doubt` and `verdict`. A result that lacks
    one of these overrides the methods that use it.
    """

    kind: str
    """What the report's title calls the result."""
    noun: str
    """What messages call the result."""
    command: str
    """The command that shows the result."""
    is_fit = False
    """Whether the result is a single fitted model, with a `FitView`."""
    no_fit_advice = ""
    """What to tell a user who wants a single fit, if the result holds none."""

    def __init__(self, result: Any) -> None:
        self.result = result

    @abstractmethod
    def output(self) -> Output:
        """Return what the result's command prints."""

    @abstractmethod
    def sections(self) -> Sections:
        """Return the report's sections by heading. The report leaves out an empty one."""

    def title(self) -> str:
        return f"{self.kind}: {', '.join(self.result.target.series)}"

    def headline(self) -> list[str]:
        """Return the paragraphs of the report's verdict."""
        return [self.result.verdict]

    def converged(self) -> bool:
        return self.result.converged

    def interrupted(self) -> bool:
        return False

    def failure_reasons(self) -> list[str]:
        """List the reasons why the numbers cannot be relied on, if there are any."""
        return [self.result.doubt] if self.result.doubt else []

    def repeat_warnings(self) -> None:
        """Issue the warnings of the estimation again, because a result does not store them."""
        target = self.result.target
        bind(target.model, target.table.iloc[: target.fitted_rows])
        self.warn_of_later_rows()

    def warn_of_later_rows(self) -> None:
        """Warn of faults in the observations that `filter` has added, if there are any."""
        target = self.result.target
        if (first := target.fitted_rows) < len(target.table):
            warn_of_faults(later_faults(target.table, first, first, target.model.regressors))

    def fits(self) -> dict[str, Any]:
        """Return the fitted models that the result holds, by name."""
        return {}

    def best_fit(self) -> str | None:
        """Name the entry of `fits` that a command uses if it needs a single fit."""
        return next(iter(self.fits()), None)

    def facts(self) -> dict[str, Any]:
        """Return the sample, any cointegrating relation and the state of convergence, for JSON."""
        y = self.result.target.observations
        start, end = map(label_text, y.index[[0, -1]])
        sample = {"series": list(y), "rows": len(y), "start": start, "end": end}
        if relation := self.result.target.relation:
            sample["relation"] = relation.weights.to_dict()
            sample["cointegration_p_value"] = relation.test.table["p_value"][0]
            sample["stationary_prices"] = relation.stationary_prices
        return sample | {"converged": self.converged()}

    def sample_line(self) -> str:
        """Describe the sample in a line for the terminal."""
        facts = self.facts()
        series = ", ".join(facts["series"])
        return f"{facts['rows']:,} observations of {series}, {facts['start']} to {facts['end']}"

    def sample_paragraph(self) -> str:
        """Describe the estimation sample, and any data appended to it, for the report."""
        target = self.result.target
        text = "Estimation sample: {rows:,} observations, {start} to {end}.".format(**self.facts())
        if later := len(target.table) - target.fitted_rows:
            last = label_text(target.table.index[-1])
            text += f" Carried forward over {later:,} more, to {last}, without refitting."
        return text

    def data_section(self) -> Elements:
        target = self.result.target
        returns = target.table[list(target.series)].iloc[: target.fitted_rows]
        with recording():  # `repeat_warnings` gives those that hold for this result.
            found = describe(returns, min(_LAGS, len(returns) // 3))
        if len(target.series) <= _MOST_COLUMNS:
            yield found.sheet()
        else:
            yield captioned(f"{found.span}, with tests at {found.lags} lags.", found.table)


def view_of(subject: object) -> View | None:
    """Return the view of a result, or None for anything else that a user may pass."""
    view = getattr(subject, "view", None)
    return view if isinstance(view, View) else None


def captioned(caption: str, frame: pd.DataFrame) -> Sheet:
    """Lay out a frame as a table of the report."""
    return headed(frame, caption, spec=".4g")


def has_priors(frame: pd.DataFrame) -> bool:
    """Tell whether a frame comes from `compare` or `Causality.links`, and names the priors."""
    return has_own_columns(frame) and "prior" in frame and any(x in frame for x in _EVIDENCE)


def with_priors(
    frame: pd.DataFrame,
    caption: str = "",
    notes: Sequence[str] = (),
    spec: str = "",
    lay_out: Callable[..., Sheet] = headed,
) -> Sheet:
    """Lay out such a frame with its priors in the notes, since a column of them would be wide."""
    rows = frame.groupby("prior", sort=False).groups
    priors = [
        f"Prior{'' if len(rows) == 1 else ' of ' + ', '.join(map(str, names))}: {prior}."
        for prior, names in rows.items()
    ]
    return lay_out(frame.drop(columns="prior"), caption, [*priors, *notes], spec)
