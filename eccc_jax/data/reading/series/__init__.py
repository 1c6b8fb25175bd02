"""Turn a dated table into series. The stages are `columns`, `quotes` and `choice`, in order."""
