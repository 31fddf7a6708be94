"""Integer captures to complex64, against the NumPy lines that people write for it."""

import functools
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from cptdsp.captures import FileSource
from cptdsp.captures.convert import decode
from cptdsp.captures.datatypes import find_datatype

from .harness import Contender, Race, Run, Settings, case, close, seconds

# NumPy is given chunks that stay in the cache, which is its quickest way.
CHUNK = 1 << 15
TYPES = {"cu8": np.dtype(np.uint8), "ci16": np.dtype(np.int16)}


def with_numpy(values: np.ndarray) -> np.ndarray:
    if values.dtype == np.uint8:
        return ((values.astype(np.float32) - 128) / 128).view(np.complex64)
    return (values.astype(np.float32) / 32768).view(np.complex64)


def timed(chunks: Iterator[np.ndarray], checking: bool) -> Run:
    kept = []
    elapsed = seconds(lambda: kept.extend(chunk.copy() for chunk in chunks if checking))
    return Run(elapsed, np.concatenate(kept) if checking else None)


def ours_in_memory(name: str, values: np.ndarray, items: int, checking: bool) -> Run:
    def chunks() -> Iterator[np.ndarray]:
        datatype, out = find_datatype(name), np.empty(2 * CHUNK, np.float32)
        for _ in range(items // CHUNK):
            decode(values.view(np.uint8), datatype, out)
            yield out.view(np.complex64)

    return timed(chunks(), checking)


def numpy_in_memory(values: np.ndarray, items: int, checking: bool) -> Run:
    return timed((with_numpy(values) for _ in range(items // CHUNK)), checking)


def ours_from_file(path: Path, items: int, checking: bool) -> Run:
    return timed(FileSource(path, length=items).chunks(), checking)


def numpy_from_file(path: Path, chunk: int | None, items: int, checking: bool) -> Run:
    dtype, chunk = TYPES[path.suffix[1:]], chunk or items
    with path.open("rb") as file:
        reads = (np.fromfile(file, dtype, 2 * chunk) for _ in range(items // chunk))
        return timed(map(with_numpy, reads), checking)


@case
def conversion(settings: Settings) -> Iterator[Race]:
    """cu8 and ci16 to complex64, in memory and from a file, against NumPy."""
    items = settings.size(1 << 26, quick=2 * CHUNK)
    bind = functools.partial
    for name, dtype in TYPES.items():
        values = np.frombuffer(
            np.random.default_rng(1).bytes(2 * CHUNK * dtype.itemsize), dtype
        ).copy()
        yield Race(
            f"{name} to complex64, in memory",
            Contender("cptdsp", bind(ours_in_memory, name, values), 4 * items),
            [Contender("NumPy", bind(numpy_in_memory, values), 4 * items, target=2)],
            check_items=CHUNK,
            agree=close(0),
        )
        path = settings.folder / f"random.{name}"
        np.tile(values, items // CHUNK).tofile(path)
        yield Race(
            f"{name} to complex64, from a file",
            Contender("cptdsp", bind(ours_from_file, path), items),
            [
                Contender("NumPy, whole", bind(numpy_from_file, path, None), items, target=2),
                Contender("NumPy, in chunks", bind(numpy_from_file, path, CHUNK), items),
            ],
            check_items=CHUNK,
            agree=close(0),
        )
