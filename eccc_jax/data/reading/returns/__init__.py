"""From the series of all files to one table, in the order `join`, `prices`."""
