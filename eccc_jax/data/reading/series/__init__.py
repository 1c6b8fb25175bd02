"""From a dated table to its series, in the order `columns`, `quotes`, `choice`."""
