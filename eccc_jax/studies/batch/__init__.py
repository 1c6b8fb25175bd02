"""Running many fits at once, here or on an executor."""
