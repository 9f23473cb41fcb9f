"""The map of a Markov random field: which regions border which."""

from collections.abc import Hashable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxsel import limits
from jaxsel.data.text import column_name, composed
from jaxsel.errors import JaxselError


class Graph(NamedTuple):
    regions: tuple[Hashable, ...]
    neighbours: tuple[tuple[int, ...], ...]

    def as_mapping(self) -> dict[Hashable, list[Hashable]]:
        pairs = zip(self.regions, self.neighbours, strict=True)
        return {region: [self.regions[i] for i in others] for region, others in pairs}


def read_graph(source: object, column: str) -> Graph:
    """From a mapping, an adjacency matrix or frame, or an object with a `neighbors` mapping.

    A matrix without labels numbers its regions from 0.
    """
    if source is None:
        raise JaxselError(f"s({column}, bs='mrf') needs a map. Pass neighbors= to the model.")
    if not isinstance(source, pd.DataFrame):
        source = getattr(source, "neighbors", source)
    if isinstance(source, Mapping):
        maps = {column_name(k): v for k, v in source.items() if isinstance(v, Mapping)}
        source = maps.get(column, source)
    mapping = source if isinstance(source, Mapping) else _from_matrix(source)
    if len(mapping) > limits.COLUMNS:
        raise JaxselError(f"The map has more than the limit of {limits.COLUMNS} regions.")
    borders: dict[Hashable, list[Hashable]] = {}
    for region, others in mapping.items():
        if isinstance(others, str) or not hasattr(others, "__iter__"):
            raise JaxselError(f"The neighbors of region {region!r} must be a list, not {others!r}.")
        borders.setdefault(_region(region), []).extend(map(_region, others))
    regions = tuple(borders)
    number = {region: i for i, region in enumerate(regions)}
    for region, others in borders.items():
        for other in others:
            if other not in number:
                raise JaxselError(f"Region {region!r} has the unknown neighbor {other!r}.")
            if region not in borders[other]:
                raise JaxselError(
                    f"The map is asymmetric: region {region!r} lists {other!r} as a neighbor, "
                    f"but {other!r} does not list {region!r}."
                )
    lists = ({number[o] for o in borders[region]} - {number[region]} for region in regions)
    return Graph(regions, tuple(tuple(sorted(others)) for others in lists))


def _region(label: object) -> Any:
    label = label.item() if isinstance(label, np.generic) else label
    return composed(label) if isinstance(label, str) else label


def _from_matrix(source: Any) -> dict[Any, list[Any]]:
    labelled = isinstance(source, pd.DataFrame)
    if labelled and set(source.columns) == set(source.index):
        source = source[list(source.index)]
    matrix = np.asarray(source.toarray() if hasattr(source, "toarray") else source)
    if matrix.ndim != 2 or len(matrix) != matrix.shape[1] or matrix.dtype.kind not in "fiub":
        raise JaxselError(
            "neighbors must be a mapping from each region to its neighbors, a square adjacency "
            "matrix, or an object with a .neighbors mapping."
        )
    labels = list(source.index) if labelled else list(range(len(matrix)))
    return {
        a: [labels[j] for j in np.flatnonzero(row)] for a, row in zip(labels, matrix, strict=True)
    }
