"""Files built byte by byte, as recorders write them, and ways to run the blocks on them."""

import contextlib
import io
import json
import resource
import struct
import subprocess
import sys
import tarfile

import numpy as np

from cptdsp import Flowgraph, blocks
from cptdsp.captures import FileSink, FileSource

PAIRS = np.arange(-100, 100, dtype="<i2") * 300
SAMPLES = (PAIRS[0::2] + 1j * PAIRS[1::2]) / 32768
DATA = PAIRS.tobytes()
# The first bytes of containers that are not read, under words that their refusal must have.
FOREIGN = {
    "HDF5": b"\x89HDF\r\n\x1a\n" + bytes(88),
    "h5py": bytes(512) + b"\x89HDF\r\n\x1a\n",
    "-v7": b"MATLAB 7.3 MAT-file, Platform: GLNXA64".ljust(512) + b"\x89HDF\r\n\x1a\n",
    "FLAC": b"fLaC\0\0\0\x22",
    "zstd -dc": b"\x28\xb5\x2f\xfd\x04\x58",
    "WavPack": b"wvpk\0\0\0\0",
    "AIFF": b"FORM\0\0\1\0AIFF",
    "git lfs pull": b"version https://git-lfs.github.com/spec/v1\n",
}


def save(path, content):
    path.write_bytes(content)
    return path


def chunk(kind, body, size=None):
    return (
        kind + struct.pack("<I", len(body) if size is None else size) + body + bytes(len(body) % 2)
    )


def fmt(bits=16, code=1, channels=2, rate=48000, extensible=False):
    frame = channels * bits // 8
    body = struct.pack(
        "<HHIIHH", 0xFFFE if extensible else code, channels, rate, rate * frame, frame, bits
    )
    if extensible:
        body += struct.pack("<HHIH", 22, bits, 3, code) + bytes.fromhex(
            "000000001000800000aa00389b71"
        )
    return chunk(b"fmt ", body)


def riff(*chunks, size=None, magic=b"RIFF"):
    body = b"WAVE" + b"".join(chunks)
    return magic + struct.pack("<I", len(body) if size is None else size) + body


def sigmf_text(captures=(), annotations=(), **fields):
    """Return metadata; a key with no namespace is put in `core`."""

    def named(entry):
        return {key if ":" in key else f"core:{key}": value for key, value in entry.items()}

    return json.dumps(
        {
            "global": named({"datatype": "ci16_le", "version": "1.0.0"} | fields),
            "captures": [named(each) for each in captures],
            "annotations": [named(each) for each in annotations],
        },
        indent=1,
    )


def sigmf_pair(folder, data=DATA, stem="x", **fields):
    save(folder / f"{stem}.sigmf-data", data)
    return save(folder / f"{stem}.sigmf-meta", sigmf_text(**fields).encode())


def tar(path, members, compression=""):
    with tarfile.open(path, f"w:{compression}") as archive:
        for name, content in members.items():
            entry = tarfile.TarInfo(name)
            entry.size = len(content)
            archive.addfile(entry, io.BytesIO(content))
    return path


def run(*chain, chunk=None):
    graph = Flowgraph()
    graph.connect(*chain)
    graph.run(chunk=chunk)
    return chain[-1]


def played(path, **options):
    """Return a VectorSink that holds the capture."""
    return run(FileSource(path, **options), blocks.VectorSink())


def written(path, samples, tags=(), chunk=None, **options):
    return run(blocks.VectorSource(samples, tags=tags), FileSink(path, **options), chunk=chunk)


def assert_holds(path, expected=SAMPLES, **options):
    source = FileSource(path, **options)
    np.testing.assert_array_equal(source.read(), expected)
    return source.info


@contextlib.contextmanager
def room_for(size):
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)


def cptdsp(*arguments, stdin=b"", cwd=None):
    command = [sys.executable, "-m", "cptdsp", *map(str, arguments)]
    return subprocess.run(command, input=stdin, capture_output=True, timeout=200, cwd=cwd)
