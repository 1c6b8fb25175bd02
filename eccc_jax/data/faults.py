"""Warn of the faults of many series, without a page of warnings."""

from collections.abc import Mapping

from eccc_jax.exceptions import DataWarning, warn
from eccc_jax.messages import Message, in_quotes

_IN_FULL = 3


def warn_of_faults(texts: Mapping[str, str | None], lead: str = "") -> None:
    """Give the first few series' warnings in full, and name the other series that have one."""
    found = {name: text for name, text in texts.items() if text}
    for text in list(found.values())[:_IN_FULL]:
        warn(Message(lead, text), DataWarning)
    if others := list(found)[_IN_FULL:]:
        warn(
            f"{lead}Further columns, {len(others)} in all, have outliers, stale prices or other "
            f"faults: {in_quotes(others, 20)}. Mend or drop the first ones to see their "
            "warnings.",
            DataWarning,
        )
