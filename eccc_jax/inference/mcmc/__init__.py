"""Drawing from a posterior, and its evidence."""
