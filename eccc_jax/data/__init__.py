"""Tables of returns: reading them, checking them, and the bundled rates."""
