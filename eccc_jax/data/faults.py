"""Warn of the faults of many series, without a page of warnings."""

from collections.abc import Mapping

from eccc_jax.exceptions import DataWarning, warn
from eccc_jax.messages import Message

_IN_FULL = 3
_NAMED = 20


def warn_of_faults(texts: Mapping[str, str | None], lead: str = "") -> None:
    """Give the first few series' warnings in full, and name the other series that have one."""
    found = {name: text for name, text in texts.items() if text}
    for text in list(found.values())[:_IN_FULL]:
        warn(Message(lead, text), DataWarning)
    if others := list(found)[_IN_FULL:]:
        listed = ", ".join(map(repr, others[:_NAMED])) + (", ..." if others[_NAMED:] else "")
        warn(
            f"{lead}Further columns, {len(others)} in all, have outliers, stale prices or other "
            f"faults: {listed}. Mend or drop the first ones to see their warnings.",
            DataWarning,
        )
