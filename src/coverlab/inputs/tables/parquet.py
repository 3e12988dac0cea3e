"""Tables in Parquet files."""

from dataclasses import replace
from typing import Any

import numpy as np

from coverlab.errors import InputError
from coverlab.inputs.layers.features import with_shapes
from coverlab.inputs.layers.geoparquet import read_geometry
from coverlab.inputs.tables.roles import columns_for
from coverlab.inputs.tables.sheet import TEXT, Column, Sheet, check_size, filled_rows

_MAX_UNPACKED_BYTES = 2**32


def parse_parquet(data: bytes, name: str) -> Sheet:
    import pyarrow as pa
    import pyarrow.parquet as pq

    try:
        file = pq.ParquetFile(pa.BufferReader(data))
        about = file.metadata
        check_size(name, about.num_rows, about.num_columns)
        groups = map(about.row_group, range(about.num_row_groups))
        if sum(group.total_byte_size for group in groups) > _MAX_UNPACKED_BYTES:
            raise InputError(f"{name} unpacks to more than 4 GiB, the limit. Remove some columns.")
        table = file.read(use_threads=False)
    except (pa.ArrowException, OSError, UnicodeError) as error:
        cause = str(error).splitlines()[0].rstrip(".")
        raise InputError(f"{name} is not readable Parquet: {cause}. Write it again.") from None
    header = [column.strip() for column in table.column_names]
    columns = [_column(values) for values in table.columns]
    keep = filled_rows(header, columns, len(table))
    try:
        found = read_geometry(file, table, name)
    except InputError:
        if not (columns_for(header, "x") or columns_for(header, "lat")):
            raise
        found = None  # its own columns give the positions
    if found:
        keep |= np.array([shape is not None for shape in found[0]], dtype=bool)
    sheet = Sheet(header, [own.take(keep) for own in columns], np.flatnonzero(keep) + 1, "row")
    if not found:
        return sheet
    return replace(sheet, outlines=with_shapes(sheet, found[0][keep], found[1], name))


def _column(values: Any) -> Column:
    import pyarrow as pa

    kind = values.type.value_type if pa.types.is_dictionary(values.type) else values.type
    try:
        # By way of text, a 32-bit 0.1 stays 0.1.
        texts = [text or "" for text in values.cast(pa.large_string()).to_pylist()]
    except pa.ArrowException:  # lists, outlines and the like, which no role can use
        texts = [f"<{kind}>"] * len(values)
    cells = np.strings.strip(np.array(texts, dtype=TEXT))
    numeric = pa.types.is_integer(kind) or pa.types.is_floating(kind) or pa.types.is_decimal(kind)
    return Column(cells, (cells != "") & numeric)
