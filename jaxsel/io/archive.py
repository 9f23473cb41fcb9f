"""The container of a stored fit: a ZIP file of one JSON document and NumPy arrays."""

import io
import json
import math
import os
import zipfile
from typing import Any

import numpy as np

from jaxsel import limits
from jaxsel.atomic import atomic_write
from jaxsel.errors import JaxselError

FORMAT = "jaxsel-fit"
_MANIFEST = "fit.json"


def _encode(value: object, arrays: list[np.ndarray]) -> Any:
    """Whatever JSON lacks becomes an object with a single key that starts with `$`."""
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, np.ndarray) and value.dtype.kind in "biuf":
        arrays.append(value)
        return {"$array": len(arrays) - 1}
    if isinstance(value, float) and not math.isfinite(value):
        return {"$float": repr(value)}
    if isinstance(value, dict):
        if all(isinstance(key, str) and not key.startswith("$") for key in value):
            return {key: _encode(item, arrays) for key, item in value.items()}
        return {"$pairs": _encode([list(pair) for pair in value.items()], arrays)}
    if isinstance(value, list | tuple):
        items = [_encode(item, arrays) for item in value]
        return items if isinstance(value, list) else {"$tuple": items}
    if isinstance(value, str | int | float | None):
        return value
    raise JaxselError(f"A {type(value).__name__} cannot be stored.")


def can_store(value: object) -> bool:
    try:
        _encode(value, [])
    except JaxselError:
        return False
    return True


def write(path: str | os.PathLike[str], content: dict[str, Any]) -> None:
    arrays: list[np.ndarray] = []
    document = {"format": FORMAT, **_encode(content, arrays)}
    with atomic_write(path) as file, zipfile.ZipFile(file, "w") as archive:

        def member(name: str) -> Any:
            info = zipfile.ZipInfo(name)
            info.compress_type = zipfile.ZIP_DEFLATED
            return archive.open(info, "w", force_zip64=True)

        with member(_MANIFEST) as stream:
            stream.write(json.dumps(document, allow_nan=False).encode())
        for index, array in enumerate(arrays):
            with member(f"arrays/{index}.npy") as stream:
                np.save(stream, array, allow_pickle=False)


def refuse_bomb(archive: zipfile.ZipFile, path: object) -> None:
    if sum(member.file_size for member in archive.infolist()) > limits.UNPACKED_BYTES:
        raise JaxselError(
            f"{path} unpacks to more than the limit of {limits.UNPACKED_BYTES:,} bytes."
        )


def _array(data: bytes) -> np.ndarray:
    """The header is not trusted to size an allocation."""
    stream = io.BytesIO(data)
    np.lib.format.read_magic(stream)
    shape, fortran, dtype = np.lib.format.read_array_header_1_0(stream)
    if dtype.kind not in "biuf":
        raise ValueError("an array is not numeric")
    values = np.frombuffer(data, dtype, offset=stream.tell())
    return values.reshape(shape, order="F" if fortran else "C").copy(order="K")


def read(path: str | os.PathLike[str]) -> dict[str, Any]:
    """Raises whatever a damaged file provokes. The caller words that."""
    with zipfile.ZipFile(os.path.expanduser(path)) as archive:
        refuse_bomb(archive, path)
        text = archive.read(_MANIFEST)
        if json.loads(text)["format"] != FORMAT:
            raise ValueError("it has another format")
        arrays: dict[int, np.ndarray] = {}

        def decode(item: dict[str, Any]) -> Any:
            if (index := item.get("$array")) is not None:
                if index not in arrays:
                    arrays[index] = _array(archive.read(f"arrays/{index}.npy"))
                return arrays[index]
            for tag, build in (("$float", float), ("$pairs", dict), ("$tuple", tuple)):
                if tag in item:
                    return build(item[tag])
            return item

        return json.loads(text, object_hook=decode)
