"""Turn a grid into dated tables. The stages are `layout` and `subtables`."""
