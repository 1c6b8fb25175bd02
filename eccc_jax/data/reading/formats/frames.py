"""Read files whose columns already have types and names, such as Parquet and Stata."""

import io

import pandas as pd

from eccc_jax import limits
from eccc_jax.data.labels import column_name
from eccc_jax.data.reading.cells import SPARE_ROWS, RawTable, check_bytes, check_shape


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
    if frame.index.dtype.kind in "iu" and frame.index.name is None:
        return frame
    return frame.reset_index(allow_duplicates=True)


def read_stata(content: bytes) -> pd.DataFrame:
    """Read a Stata table, keeping the numeric codes of its categories."""
    with pd.read_stata(io.BytesIO(content), convert_categoricals=False, iterator=True) as reader:
        width = len(reader.variable_labels())
        frame = reader.read(limits.LENGTH + SPARE_ROWS + 1)
    check_shape(len(frame), width)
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
