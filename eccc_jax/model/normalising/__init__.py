"""The constant that normalises a prior over its model's admissible set."""
