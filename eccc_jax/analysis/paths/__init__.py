"""What a model says of each date of its data."""
