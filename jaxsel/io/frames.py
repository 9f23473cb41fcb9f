"""Indexes, frames and tables as the plain values of a stored fit, and back."""

from typing import Any

import numpy as np
import pandas as pd

from jaxsel.data.table import Table
from jaxsel.formula.values import plain

Content = dict[str, Any]


def _store_index(index: pd.Index) -> Content:
    if isinstance(index, pd.MultiIndex):
        return {"levels": [_store_index(index.get_level_values(i)) for i in range(index.nlevels)]}
    name = None if index.name is None else plain(index.name)
    if isinstance(index, pd.DatetimeIndex):
        zone = index.tz and str(index.tz)
        return {"name": name, "times": index.asi8, "unit": index.unit, "zone": zone}
    numeric = isinstance(index.dtype, np.dtype) and index.dtype.kind in "iuf"
    return {"name": name, "values": index.to_numpy() if numeric else list(map(plain, index))}


def _restore_index(stored: Content) -> pd.Index:
    if "levels" in stored:
        return pd.MultiIndex.from_arrays([_restore_index(level) for level in stored["levels"]])
    if "times" not in stored:
        return pd.Index(stored["values"], name=stored["name"])
    times = pd.DatetimeIndex(
        stored["times"].view(f"datetime64[{stored['unit']}]"), name=stored["name"]
    )
    return times.tz_localize("UTC").tz_convert(stored["zone"]) if stored["zone"] else times


def store_table(table: Table, names: list[str]) -> Content:
    columns, exact = {}, {}
    for name in dict.fromkeys([*names, *sorted(table.attached)]):
        columns[name] = column = table.column(name)
        if isinstance(column, pd.Categorical):
            codes, levels = np.asarray(column.codes), list(map(plain, column.categories))
            columns[name] = {"codes": codes, "levels": levels, "ordered": bool(column.ordered)}
        elif (values := table.exact(name)) is not None:
            exact[name] = values
    index = _store_index(table.index)
    return {"index": index, "columns": columns, "exact": exact, "attached": sorted(table.attached)}


def restore_table(stored: Content) -> Table:
    columns = {
        name: pd.Categorical.from_codes(c["codes"], c["levels"], c.get("ordered", False))
        if isinstance(c, dict)
        else c
        for name, c in stored["columns"].items()
    }
    attached = stored.get("attached", [])
    table = Table(columns, _restore_index(stored["index"]), stored.get("exact"))
    table.advice = " A stored fit has only the columns that its model reads. Pass data= with it."
    matrices = {name: columns[name] for name in attached if columns[name].ndim > 1}
    return table.assign(matrices).bound(attached, {})


def store_frame(frame: pd.DataFrame) -> Content:
    return {
        "index": _store_index(frame.index),
        "columns": {n: frame[n].to_numpy(None if len(frame) else float) for n in frame},
    }


def restore_frame(stored: Content) -> pd.DataFrame:
    return pd.DataFrame(stored["columns"], _restore_index(stored["index"]))
