"""Open a file of any format. Nothing here judges what its cells mean."""
