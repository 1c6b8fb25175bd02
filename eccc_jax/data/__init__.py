"""This package reads and checks tables of returns, and holds the bundled exchange rates."""
