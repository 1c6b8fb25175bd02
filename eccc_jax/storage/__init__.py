"""The file format and checkpoints. Nothing here knows the classes of results."""
