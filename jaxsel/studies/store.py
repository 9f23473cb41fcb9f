"""The measures of a study's replicates, as they come in."""

import collections
from collections.abc import Sequence

import numpy as np

from jaxsel.studies.columns import CAUTION, Columns
from jaxsel.studies.former import FORMER
from jaxsel.studies.manifest import Manifest

Measures = dict[str, np.ndarray]


def split_cautions(columns: Measures) -> tuple[Measures, Measures]:
    """The measures proper, and for each caution that applies to some fits, which those are."""
    marks = {name: values == 1 for name, values in columns.items() if name.startswith(CAUTION)}
    cautions = {
        name.removeprefix(CAUTION): marks[name] for name in sorted(marks) if marks[name].any()
    }
    return {name: values for name, values in columns.items() if name not in marks}, cautions


class Store:
    def __init__(self, manifest: Manifest, replicates: int) -> None:
        self.manifest = manifest
        self.done = np.zeros((len(manifest["settings"]), replicates), bool)
        self.columns: list[Columns] = [{} for _ in self.done]

    @staticmethod
    def of(manifest: Manifest, chunks: Sequence[tuple[int, np.ndarray, Columns]]) -> "Store":
        """With room for all of a folder's chunks."""
        store = Store(manifest, 1 + max(int(numbers.max()) for _, numbers, _ in chunks))
        for chunk in chunks:
            store.add(*chunk)
        return store

    def add(self, setting: int, numbers: np.ndarray, columns: Columns) -> None:
        """A replicate has one place, so none can count twice."""
        count = self.done.shape[1]
        wanted, held = numbers < count, self.columns[setting]
        for name, values in columns.items():
            if name not in held:
                held[name] = np.full(count, np.nan)
            held[name][numbers[wanted]] = values[wanted]
        self.done[setting, numbers[wanted]] = True

    def by_estimator(self, setting: int) -> dict[str, Measures]:
        """The finished replicates of one setting."""
        found: dict[str, Measures] = {name: {} for name in self.manifest["estimators"]}
        done = slice(None) if self.done[setting].all() else self.done[setting]
        for (estimator, name), values in self.columns[setting].items():
            found[estimator][name] = values[done]
        return {name: own for name, own in found.items() if own and len(own["status"])}

    def cautions(self) -> list[str]:
        """A sentence with a count for each kind."""
        counts, total = collections.Counter[str](), 0
        for setting in range(len(self.done)):
            for columns in self.by_estimator(setting).values():
                total += len(columns["status"])
                counts.update({k: int(v.sum()) for k, v in split_cautions(columns)[1].items()})
        sentences = [
            f"{count} of {total} fits {kind}. The column 'note' of the results marks them."
            for kind, count in counts.items()
        ]
        if former := [name for own in self.columns for _, name in own if FORMER in name]:
            name = former[0].partition(FORMER)[0]
            sentences.append(
                f"The folder has replicates from jaxsel 0.2 or earlier, whose intervals of {name} "
                "were not those of a fit. The results have a fit's, and the stored ones in "
                f"'{name}{FORMER}lower' and '{name}{FORMER}upper'."
            )
        return sentences
