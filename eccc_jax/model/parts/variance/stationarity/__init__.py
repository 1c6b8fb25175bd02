"""GARCH, DCC and VCC share this constraint: nonnegative terms, with a persistence below 1."""
