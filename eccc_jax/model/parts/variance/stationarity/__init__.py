"""The condition that GARCH, DCC and VCC share: nonnegative terms whose persistence is below 1."""
