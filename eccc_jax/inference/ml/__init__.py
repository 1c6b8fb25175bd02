"""Maximum likelihood, jointly or in two steps."""
