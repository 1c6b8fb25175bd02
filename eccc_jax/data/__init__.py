"""The reader and the checks of tables of returns, and the bundled exchange rates."""
