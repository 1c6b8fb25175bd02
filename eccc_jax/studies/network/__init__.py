"""The network of spillovers, one equation at a time. docs/network.md has the model."""
