"""Read files whose columns already have types and names, such as Parquet and Stata."""

import io

import pandas as pd

from eccc_jax import limits
from eccc_jax.data.dates import STATA, epoch_of
from eccc_jax.data.labels import as_dates, column_name, is_date_name
from eccc_jax.data.reading.cells import SPARE_ROWS, RawTable, check_bytes, check_shape, is_ordered
from eccc_jax.data.reading.notes import note


def read_parquet(content: bytes) -> pd.DataFrame:
    """Read a Parquet table, unless it would exceed the limits once unpacked."""
    import pyarrow.parquet

    about = pyarrow.parquet.read_metadata(io.BytesIO(content))
    check_shape(about.num_rows, about.num_columns)
    groups = [about.row_group(i) for i in range(about.num_row_groups)]
    check_bytes(sum(group.total_byte_size for group in groups))
    columns = [group.column(i) for group in groups for i in range(about.num_columns)]
    widths = {column.path: max(column.length, 8) for column in about.schema}
    check_bytes(sum(column.num_values * widths[column.path_in_schema] for column in columns))
    # Text can repeat at no cost in the file: by dictionary, which is kept, or by prefix.
    prefixed = {c.path_in_schema for c in columns if "DELTA_BYTE_ARRAY" in c.encodings}
    size = 0
    for name in prefixed:
        file = pyarrow.parquet.ParquetFile(io.BytesIO(content))
        for batch in file.iter_batches(16, columns=[name]):
            size += batch.nbytes
            check_bytes(size)
    frame = pd.read_parquet(io.BytesIO(content), read_dictionary=list(set(widths) - prefixed))
    index = frame.index
    if index.dtype.kind not in "iu" or index.name is not None:
        return frame.reset_index(allow_duplicates=True)
    # Unnamed integers only number the rows, unless nothing else dates them and they could.
    dated = any(is_date_name(name) or x.kind == "M" for name, x in frame.dtypes.items())
    least = 180_000 if isinstance(index, pd.RangeIndex) else 5_000
    is_time = as_dates(index) is not None or (
        is_ordered(index.to_numpy(float)) and index.min() > least
    )
    return frame.reset_index(names="", allow_duplicates=True) if is_time and not dated else frame


def read_stata(content: bytes) -> pd.DataFrame:
    """Read a Stata table, keeping the numeric codes of its categories."""
    with pd.read_stata(io.BytesIO(content), convert_categoricals=False, iterator=True) as reader:
        # pandas converts neither left-aligned dates nor %tC, and has no public list of formats.
        formats = dict(zip(reader.variable_labels(), getattr(reader, "_fmtlist", ()), strict=False))
        if known := [x.replace("%-", "%").replace("%tC", "%tc") for x in formats.values()]:
            reader._fmtlist = known  # noqa: SLF001
        frame = reader.read(limits.LENGTH + SPARE_ROWS + 1)
    check_shape(*frame.shape)
    for name, x in frame.items():
        if "tC" in formats.get(name, "") and not x.dt.normalize().is_unique:
            note(f"The times in {name!r} count leap seconds, and were read up to 27 seconds late.")
        if is_date_name(name) and x.dtype.kind in "if" and "t" not in formats.get(name, ""):
            unit, days = ("ms", x / 864e5) if x.min() > 1e11 else ("D", x)
            usual = None if "stamp" in name.lower() else STATA  # A timestamp is a Unix time.
            if days.between(10_000, 30_000).all() and (epoch_of(days.to_numpy()) or usual) == STATA:
                frame[name] = pd.to_datetime(x.astype(float), unit=unit, origin="1960-01-01")
                note(f"Column {name!r} has no date format, and was counted from 1960, as in Stata.")
    return frame


def as_table(frame: pd.DataFrame) -> RawTable:
    """Keep the numbers of a typed table, and turn everything else, dates too, into text."""
    columns = []
    text_bytes = 0
    for _, column in frame.items():
        if column.dtype.kind in "biuf":
            # R's NA is a signalling NaN, which would make NumPy warn.
            columns.append(column.astype(float).where(column.notna()))
            continue
        if isinstance(column.dtype, pd.CategoricalDtype) or column.dtype.kind == "O":
            text_bytes += sum(len(str(v)) * n for v, n in column.value_counts().items())
            check_bytes(text_bytes)
        text = column.astype(object).map(str).where(column.notna(), "")
        columns.append(text.astype("string[pyarrow]").str.strip())
    names = [column_name(label).strip() for label in frame.columns]
    table = pd.concat(columns, axis=1).set_axis(names, axis=1)
    return RawTable(table.set_axis(range(1, len(table) + 1)), {})
