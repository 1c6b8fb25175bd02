"""The warnings about a backtest's data, each given once however many windows share it."""

import re
from collections import Counter
from collections.abc import Sequence

from eccc_jax.data.faults import warn_of_faults
from eccc_jax.data.labels import label_text
from eccc_jax.data.later import later_faults
from eccc_jax.exceptions import Notes, recording
from eccc_jax.messages import Message
from eccc_jax.studies.backtest.windows import Plan
from eccc_jax.studies.batch.job_warnings import pass_on

_FIGURE = re.compile(r"('[^']*'|\bon \d[\d :+-]*|\brow \d+)|\d[\d.,]*")
"""A figure, or else a captured name or date, whose digits are not figures."""


def check_windows(plan: Plan) -> list[Notes]:
    """Refuse bad data in any window, and return each window's warnings."""
    found = []
    for window in plan.windows():
        with recording() as notes:
            window.checked()
        found.append(notes)
    return found


def warn_of_windows(plan: Plan, notes: Sequence[Notes]) -> None:
    """Issue the windows' warnings, under the first date that each predicted.

    Of warnings about the data that differ only in their figures, the commonest speaks for all.
    """
    alike: dict[str, Counter[Message]] = {}
    for category, text in (note for own in notes for note in own):
        if category == "DataWarning":  # A window that cuts a run of zeros also moves its start.
            alike.setdefault(_gist(text.partition(", starting")[0]), Counter())[text] += 1
    shown: dict[str, Message | None] = {}
    for texts in alike.values():
        ((text, count),) = texts.most_common(1)
        others = texts.total() - count
        more = f" This holds, with other figures, for {others} more of the windows."
        shown |= dict.fromkeys(texts) | {text: Message(text, more) if others else text}
    dates = plan.returns.index[:: plan.options.refit_every]
    pass_on(
        {
            f"fit for {label_text(date)}": [
                (category, kept) for category, text in own if (kept := shown.get(text, text))
            ]
            for date, own in zip(dates, notes, strict=True)
        }
    )


def warn_of_unfitted(plan: Plan, notes: Sequence[Notes]) -> None:
    """Warn of faults in rows that are predicted and never fitted, unless `notes` has them.

    They follow the last fit or, if the windows leave gaps, the first.
    """
    options, known = plan.options, {_gist(text) for own in notes for _, text in own}
    ends = range(options.window, len(plan.table), options.refit_every)
    first = ends[0 if options.refit_every > options.window and not options.expanding else -1]
    found = later_faults(plan.table, first, first, plan.model.regressors)
    fresh = {name: text for name, text in found.items() if text and _gist(text) not in known}
    warn_of_faults(fresh, "[predicted dates] ")


def _gist(text: str) -> str:
    return _FIGURE.sub(r"\1", text)
