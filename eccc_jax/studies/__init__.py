"""Each folder here answers one question, with its own computation, result, plots and view."""
