"""Parquet files, from pandas or from any other writer."""

import io
import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from jaxsel.errors import require
from jaxsel.io.choices import Missing, chosen, narrowed, refuse_size
from jaxsel.io.text import decode_field

_UNNAMED_INDEX = re.compile(r"__index_level_\d+__")


def read_parquet(
    data: bytes, wanted: Sequence[str] | None, missing: Missing, encoding: str | None
) -> pd.DataFrame:
    """An index with a name becomes a column. One without stays the index."""
    file = require("pyarrow.parquet", "io", "Reading Parquet").ParquetFile(io.BytesIO(data))
    stored, notes = file.schema_arrow.names, file.schema_arrow.pandas_metadata or {}
    ranges = {  # pandas stores an index of evenly spaced integers as its ends
        str(index["name"]): index
        for index in notes.get("index_columns", ())
        if isinstance(index, dict) and index["name"] is not None and index["name"] not in stored
    }
    unnamed = list(filter(_UNNAMED_INDEX.fullmatch, stored))
    names = [*ranges, *(name for name in stored if name not in unnamed)]
    names = [names[position] for position in chosen(names, wanted)]
    meta = file.metadata
    refuse_size(8 * meta.num_rows * len(names))
    groups = [meta.row_group(i) for i in range(meta.num_row_groups)]
    chunks = (group.column(i) for group in groups for i in range(group.num_columns))
    read = {*names, *unnamed}
    refuse_size(
        sum(
            chunk.total_uncompressed_size
            for chunk in chunks
            if read & {chunk.path_in_schema, chunk.path_in_schema.partition(".")[0]}
        )
    )

    table = file.read([name for name in stored if name in read]).replace_schema_metadata()
    frame = table.to_pandas(integer_object_nulls=True).reindex(pd.RangeIndex(meta.num_rows))
    for name in read.intersection(ranges):
        frame[name] = np.arange(*(ranges[name][end] for end in ("start", "stop", "step")))
    for name in names if encoding else ():  # Parquet's text is UTF-8, so any other is in bytes
        if pd.api.types.infer_dtype(frame[name]) == "bytes":
            frame[name] = frame[name].map(
                lambda raw: decode_field(raw, encoding), na_action="ignore"
            )
    columns = {name: missing.removed_from(narrowed(frame[name])) for name in names}
    for note in notes.get("columns", ()):  # Parquet itself keeps only factors of text
        name = note.get("field_name")
        if note["pandas_type"] == "categorical" and name in columns:
            columns[name] = columns[name].astype("category")
    index = (
        frame.set_index(unnamed).index.set_names([None] * len(unnamed)) if unnamed else frame.index
    )
    return pd.DataFrame(columns, frame.index).set_axis(index)
