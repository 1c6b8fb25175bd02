"""From a grid of cells to dated tables, in the order `layout`, `subtables`, `order`."""
