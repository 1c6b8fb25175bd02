"""The parts of a model, its parameters and prior, and the densities they make with data."""
