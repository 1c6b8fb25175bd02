"""Measure how shocks spread between series, and how long they last."""
