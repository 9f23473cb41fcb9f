"""A study's output folder. docs/files.md describes the format."""

import json
import os
import zipfile
import zlib
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np

from jaxsel.atomic import atomic_write
from jaxsel.errors import JaxselError
from jaxsel.studies.columns import Columns
from jaxsel.studies.former import Ranges, renewed
from jaxsel.studies.manifest import Manifest
from jaxsel.version import __version__

FORMAT, VERSION = "jaxsel-study", 1
_MANIFEST = "study.json"
_EXACT = ("name", "seed", "settings", "estimators")
_NUMERIC = ("truth", "curves", "directions", "data")

_Stored = tuple[int, np.ndarray, Columns, Ranges | None]


def read_manifest(folder: Path) -> Manifest:
    try:
        manifest = json.loads((folder / _MANIFEST).read_bytes())
        if manifest["format"] != FORMAT:
            raise ValueError("another format")
        if manifest["version"] != VERSION:
            raise JaxselError(
                f"{folder} has format version {manifest['version']}, which is newer than this "
                "jaxsel reads. Upgrade jaxsel."
            )
        known = {name: manifest[name] for name in (*_EXACT, *_NUMERIC, "ranked")}
        return known | {"checks": dict(manifest.get("checks", {})), "code": manifest.get("code")}
    except JaxselError:
        raise
    except (OSError, ValueError, LookupError, TypeError) as error:
        raise JaxselError(
            f"{folder} has no readable {_MANIFEST}, so it holds no study. Choose a new or empty "
            "folder."
        ) from error


def _close(a: object, b: object) -> bool:
    if isinstance(a, dict) and isinstance(b, dict):
        return a.keys() == b.keys() and all(_close(a[key], b[key]) for key in a)
    if isinstance(a, list) and isinstance(b, list):
        return len(a) == len(b) and all(map(_close, a, b))
    return (
        isinstance(a, float) and isinstance(b, float) and bool(np.isclose(a, b, 1e-8, 1e-8, True))
    )


def write_manifest(folder: Path, manifest: Manifest) -> None:
    header = {"format": FORMAT, "version": VERSION, "writer": __version__}
    with atomic_write(folder / _MANIFEST, "w") as file:
        json.dump(header | manifest, file, indent=1)


def claim(path: str | os.PathLike[str], manifest: Manifest) -> tuple[Path, Manifest]:
    """Start a folder for this study, or make sure that it holds the same one, but for its code.

    It also gives the folder's own manifest.
    """
    folder = Path(path).expanduser()
    try:
        folder.mkdir(parents=True, exist_ok=True)
        fresh = all(file.name.startswith(".") for file in folder.iterdir())
    except OSError as error:
        raise JaxselError(f"Cannot use {path} as the output folder: {error.strerror}.") from error
    if fresh:
        write_manifest(folder, manifest)
        return folder, manifest
    held = read_manifest(folder)
    if different := differences(held, manifest):
        raise refusal(folder, held, different[0])
    return folder, held


def differences(held: Manifest, manifest: Manifest) -> list[str]:
    """In what a study differs from the one that a folder holds, apart from its code."""
    found = [name for name in _EXACT if held[name] != manifest[name]]
    found += [name for name in _NUMERIC if not _close(held[name], manifest[name])]
    checks = held["checks"].items()
    return found + [what for what, own in checks if not _close(own, manifest["checks"].get(what))]


def refusal(folder: Path, held: Manifest, difference: str) -> JaxselError:
    return JaxselError(
        f"{folder} holds a different study ({held['name']}), which differs in its {difference}. "
        "Nothing was changed. Choose another folder."
    )


def _stamp(manifest: Manifest) -> int:
    return zlib.crc32(json.dumps([manifest[name] for name in _EXACT], sort_keys=True).encode())


def write_chunk(
    folder: Path,
    manifest: Manifest,
    setting: int,
    numbers: np.ndarray,
    columns: Columns,
    ranges: Ranges,
) -> None:
    with atomic_write(folder / f"chunk-{setting:04d}-{numbers[0]:09d}.npz") as file:
        np.savez(
            file, study=_stamp(manifest), setting=setting, replicates=numbers,
            columns=np.array(list(columns)), values=np.stack(list(columns.values())),
            ranges=json.dumps(ranges),
        )  # fmt: skip


def read_chunks(
    folder: Path, manifest: Manifest, ranges: Ranges | None = None
) -> Iterator[tuple[int, np.ndarray, Columns]]:
    """Each chunk's setting, replicates and columns.

    A chunk without `ranges` has former intervals. They are renewed with the ranges that are given,
    or that any other chunk has. If there are none, all chunks are alike and stay as they are.
    """
    chunks: Iterable[_Stored] = _whole_chunks(folder, manifest)
    if ranges is None:
        chunks = list(chunks)
        ranges = next((own for *_, own in chunks if own is not None), {})
    for setting, numbers, columns, own in chunks:
        yield setting, numbers, renewed(columns, ranges) if own is None else columns


def _whole_chunks(folder: Path, manifest: Manifest) -> Iterator[_Stored]:
    """The chunks that are whole and belong to this study. ZIP's checksums show any damage."""
    for path in sorted(folder.glob("chunk-*.npz")):
        try:
            with open(path, "rb") as file, np.load(file, allow_pickle=False) as chunk:
                if chunk.zip.testzip() is not None or chunk["study"] != _stamp(manifest):
                    continue
                names = [(estimator, name) for estimator, name in chunk["columns"].tolist()]
                columns = dict(zip(names, chunk["values"], strict=True))
                ranges = json.loads(chunk["ranges"].item()) if "ranges" in chunk else None
                found = int(chunk["setting"]), chunk["replicates"], columns, ranges
        except (
            zipfile.BadZipFile,
            zlib.error,
            EOFError,
            LookupError,
            OSError,
            RuntimeError,
            TypeError,
            ValueError,
        ):
            continue
        yield found
