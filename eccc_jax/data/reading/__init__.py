"""Turn files, as people save them, into one table of returns.

`read.read_files` is the whole pipeline. Each folder holds some of its stages, and imports only
from the folders above it in this list and from the shared modules.

    formats/   a file -> grids of cells, one for each sheet
    tables/    a grid -> its table -> subtables with one row for each date -> oldest first
    series/    a subtable -> columns of numbers -> the fields of each asset -> the chosen series
    returns/   all series -> joined on their dates -> the rows to keep -> returns

All stages share `request` (the options), `notes` (what the user is told), `cells` (what a cell may
hold) and `names` (what a column's name means). `volatilities` runs the same pipeline, with its own
choice of series and without differencing.
"""
