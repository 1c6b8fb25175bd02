"""Turn the series of all files into one table. The stages are `join` and `prices`."""
