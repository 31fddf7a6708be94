"""Telling a container by its first bytes, so that no header is ever taken for samples."""

import re
from typing import NamedTuple

from ..errors import CaptureError
from . import blue, gnuradio, matlab, sdrangel, wav

# HDF5 may follow a block of the user's, of 512 bytes times a power of two.
_HDF5_OFFSETS = [512 << power for power in range(6)]
START_BYTES = _HDF5_OFFSETS[-1] + 8
# Every other signature lies within these.
_SIGNATURE_BYTES = 520


class _Kind(NamedTuple):
    """`magic` is at the very start, and the pattern `then` follows; or else a reader tells."""

    magic: bytes
    then: bytes | None
    title: str
    mend: str


_BY_NAME = "give the name of a file that holds it"
_SOUND = "convert it to WAV, as in ffmpeg -i FILE out.wav"
_HDF5 = b"\x89HDF\r\n\x1a\n"
_SAVE = "and store the samples with numpy.save"
_UNZSTD = "compressed by zstd", "unpack it with zstd -dc"
_NUMBER = rb'["(]?[-+]?\d[-+\d.eE]*+[ij]?[")]?'
# A row or more of numbers, below any lines of text. No receiver's samples spell that.
_TABLE = (
    rb"([\t -~\x80-\xff]{0,200}+\r?\n){0,40}?"
    rb"(([ \t]*+(N[ \t,;]*+){1,64}+\r?\n){4}|(N[ \t,;]++){32})"
).replace(b"N", _NUMBER)
_KINDS = {
    "wav": _Kind(b"", None, "a WAV file", _BY_NAME),
    "blue": _Kind(b"BLUE", None, "a BLUE file", _BY_NAME),
    "npy": _Kind(b"\x93NUMPY", b"", "a NumPy file", _BY_NAME),
    "mat73": _Kind(
        b"MATLAB 7.3",
        b"",
        "a MATLAB 7.3 file, which is HDF5",
        "save it again with save(..., '-v7'), or read it with h5py and use numpy.save",
    ),
    "mat": _Kind(b"MATLAB ", rb"\d\.\d MAT-file", "a MATLAB file", _BY_NAME),
    "octave": _Kind(b"# Created by Octave", b"", "Octave's text", "save it again with -v7"),
    "octave binary": _Kind(b"Octave-1-", b"[LB]", "an Octave file", "save it again with -v7"),
    "wv": _Kind(b"{TYPE", rb" *:", "an R&S waveform", _BY_NAME),
    "gzip": _Kind(
        b"\x1f\x8b\x08",
        rb"[\0-\x1f].{4}[\0\2\4][\0-\x13\xff]",
        "compressed by gzip",
        "unpack it with gzip -dc",
    ),
    "xz": _Kind(b"\xfd7zXZ\0", b"", "compressed by xz", "unpack it with xz -dc"),
    "bzip2": _Kind(
        b"BZh", rb"[1-9](1AY&SY|\x17rE8P)", "compressed by bzip2", "unpack it with bzip2 -dc"
    ),
    "zstd": _Kind(b"\x28\xb5\x2f\xfd", b"", *_UNZSTD),
    "pzstd": _Kind(b"\x50\x2a\x4d\x18", b"", *_UNZSTD),
    "lzma": _Kind(b"]\0\0", rb"..\xff{8}\0", "compressed by LZMA", "unpack it with xz -dc"),
    "lzip": _Kind(b"LZIP\1", b"", "compressed by lzip", "unpack it with lzip -dc"),
    "compress": _Kind(b"\x1f\x9d\x90", b"", "packed by compress", "unpack it with gzip -dc"),
    "lz4": _Kind(b"\x04\x22\x4d\x18", b"", "compressed by LZ4", "unpack it with lz4 -dc"),
    "zip": _Kind(b"PK\3\4", b"", "a zip archive", _BY_NAME),
    "7z": _Kind(b"7z\xbc\xaf\x27\x1c", b"", "a 7-Zip archive", "unpack it"),
    "rar": _Kind(b"Rar!\x1a\7", b"", "a RAR archive", "unpack it"),
    "hdf5": _Kind(
        _HDF5,
        b"",
        "an HDF5 file",
        "read its samples with h5py, or digital_rf, and store them with numpy.save",
    ),
    "flac": _Kind(b"fLaC", b"", "a FLAC file", "convert it to WAV with flac -d"),
    "wavpack": _Kind(b"wvpk", b"", "a WavPack file", "convert it to WAV with wvunpack"),
    "ogg": _Kind(b"OggS\0", b"", "an Ogg file", _SOUND),
    "id3": _Kind(b"ID3", rb"[\2-\4]\0.[\0-\x7f]{4}", "an MP3 or tagged FLAC file", _SOUND),
    "aiff": _Kind(b"FORM", rb".{4}AIF[FC]", "an AIFF file", _SOUND),
    "au": _Kind(b".snd\0", b"", "a Sun audio file", _SOUND),
    "caf": _Kind(b"caff\0\1", b"", "a Core Audio file", _SOUND),
    "w64": _Kind(b"riff\x2e\x91\xcf\x11", b"", "a Wave64 file", _SOUND),
    "ziq": _Kind(b"ZIQ_", b"", "a SatDump ZIQ file", "export it from SatDump as cs16 or cf32"),
    "tdms": _Kind(b"TDSm", b"", "an NI TDMS file", "read it with npTDMS and use numpy.save"),
    "tiq": _Kind(b"<DataFile ", b"", "a Tektronix TIQ file", "export it as a MATLAB file"),
    "siq": _Kind(b"RSASIQHT", b"", "a Tektronix SIQ file", "record it with a separate header"),
    "netcdf": _Kind(b"CDF", rb"[\1\2\5]", "a netCDF file", f"read it with xarray, {_SAVE}"),
    "fits": _Kind(b"SIMPLE  =", b"", "a FITS file", f"read it with Astropy, {_SAVE}"),
    "parquet": _Kind(b"PAR1\x15", b"", "a Parquet file", f"read it with pandas, {_SAVE}"),
    "lfs": _Kind(
        b"version https://git-lfs",
        b"",
        "only a Git LFS pointer",
        "fetch the file with git lfs pull",
    ),
    # These have no fixed first bytes.
    "tar": _Kind(b"", rb".{257}ustar[\0 ]", "a tar archive", _BY_NAME),
    "meta": _Kind(
        b"",
        rb'(\xef\xbb\xbf)?\s*\{\s*"(global|captures|annotations)"',
        "SigMF metadata",
        "open it under a name that ends in .sigmf-meta",
    ),
    "zstd with notes": _Kind(b"", rb"[\x51-\x5f]\x2a\x4d\x18..\0\0", *_UNZSTD),
    "xml": _Kind(
        b"", rb"(\xef\xbb\xbf)?<\?xml ", "XML text", "open the file of samples that it describes"
    ),
    "html": _Kind(b"", rb"\s*+<(?i:!doctype html|html)[ >]", "a web page", "download it again"),
    "mp4": _Kind(b"", rb"\0\0\0.ftyp", "an MP4 file", _SOUND),
    "pcap": _Kind(
        b"",
        rb"(\xd4\xc3|\x4d\x3c)\xb2\xa1\x02\0|\xa1\xb2\xc3\xd4\0\x02|\n\r\r\n.{4}\x4d\x3c\x2b\x1a",
        "a capture of network packets",
        "extract their payloads, as with tshark",
    ),
    "pickle": _Kind(
        b"", rb"\x80[\2-\5].{0,100}numpy", "a Python pickle", f"if you trust it, load it, {_SAVE}"
    ),
    "text": _Kind(b"", _TABLE, "a table in text", f"read it with numpy.loadtxt, {_SAVE}"),
    "sdriq": _Kind(b"", None, "an SDRangel recording", _BY_NAME),
    "gnuradio": _Kind(b"", None, "a GNU Radio metadata file", _BY_NAME),
}
_BY_READER = {"wav": wav, "blue": blue, "gnuradio": gnuradio, "sdriq": sdrangel, "mat": matlab}
_MAGICS = [kind.magic for kind in _KINDS.values() if kind.magic] + [*wav.MAGICS, *gnuradio.MAGICS]


def identify(start: bytes) -> str:
    """Return the container that begins with these bytes, or "" for what may be bare samples."""
    for name, kind in _KINDS.items():
        if kind.then is not None and re.match(re.escape(kind.magic) + kind.then, start, re.S):
            return name
    if any(start.startswith(_HDF5, offset) for offset in _HDF5_OFFSETS):
        return "hdf5"
    return next((name for name, module in _BY_READER.items() if module.recognises(start)), "")


def may_begin_header(start: bytes) -> bool:
    """Whether more bytes might yet make a signature of these few."""
    return len(start) < _SIGNATURE_BYTES and any(
        start[: len(magic)] == magic[: len(start)] for magic in _MAGICS
    )


def refusal(name: object, container: str, mend: str = "") -> CaptureError:
    kind = _KINDS[container]
    return CaptureError(f"{name} is {kind.title}, not bare samples; {mend or kind.mend}")
