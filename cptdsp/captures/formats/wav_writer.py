"""Writing WAV, which turns into RF64 as it passes 4 GiB."""

import math
import struct
from datetime import UTC, datetime

from ..datatypes import Datatype
from ..errors import CaptureError, warn
from ..names import names_audio
from ..writer import Writer
from .wav import CHUNK, FLOAT, FORMAT, PCM, UNKNOWN_SIZE

_LARGEST_RIFF = UNKNOWN_SIZE - 1
_TYPES = ("u8", "i16_le", "i24_le", "i32_le", "f32_le", "f64_le")
_AUXI_BYTES = 164
_DS64_BYTES = 32  # 28, made up to a multiple of 8.
_PLAIN_FORMAT_BYTES = CHUNK.size + FORMAT.size


def _chunk(kind: bytes, body: bytes) -> bytes:
    return CHUNK.pack(kind, len(body)) + body


class WavWriter(Writer):
    _padding = 0

    @staticmethod
    def check(datatype: Datatype) -> None:
        if datatype.name[1:] not in _TYPES or datatype.unused_bits:
            raise CaptureError(
                f"WAV cannot hold {datatype.name}; use cu8, ci16, ci24, ci32 or cf32"
            )

    def prepare(self) -> None:
        rate, frequency = self.stated.get("rx_rate"), self.stated.get("rx_freq")
        if rate is None or not 1 <= round(rate) <= UNKNOWN_SIZE:
            raise CaptureError(
                f"{self.path} needs a sample rate, as WAV cannot leave it unknown; give "
                "--sample-rate (sample_rate= in Python) from 1 Hz to 4.29 GHz, or write SigMF"
            )
        if self.item_bytes > 0xFFFF:
            raise CaptureError(f"WAV cannot hold {self.channels} channels; write SigMF")
        if rate != round(rate):
            warn(f"{self.path} states {round(rate)} Hz for {rate} Hz, as WAV holds whole rates")
        if frequency and not 0 < round(frequency) <= UNKNOWN_SIZE:
            warn(f"{self.path} cannot state the frequency {frequency:g} Hz; SigMF can")
            frequency = None
        tracks = self.channels * self.datatype.values
        if self.datatype.is_complex != (tracks == 2 and not names_audio(self.path.name)):
            taken_for = f"{tracks} real channels" if self.datatype.is_complex else "I and Q"
            warn(
                f"{self.path} will read back as {taken_for}, since WAV does not say which samples "
                f"are complex; read it with --format {self.datatype.name}, or write SigMF"
            )
        is_float = self.datatype.kind == "f"
        layout = FORMAT.pack(
            FLOAT if is_float else PCM,
            tracks,
            round(rate),
            min(round(rate) * self.item_bytes, UNKNOWN_SIZE),
            self.item_bytes,
            self.datatype.bits,
        )
        self._format = _chunk(b"fmt ", layout + bytes(2 * is_float))
        self._notes = b""
        if frequency or "rx_time" in self.stated:
            self._notes = _chunk(b"auxi", self._auxi(round(frequency or 0), round(rate)))

    def _auxi(self, frequency: int, rate: int) -> bytes:
        start = bytes(16)
        if time := self.stated.get("rx_time"):
            at = datetime.fromtimestamp(time[0], UTC)
            date = (at.year, at.month, at.isoweekday() % 7, at.day)
            start = struct.pack("<8H", *date, at.hour, at.minute, at.second, int(time[1] * 1000))
        return (start + struct.pack("<16xII", frequency, rate)).ljust(_AUXI_BYTES, b"\0")

    def header(self) -> bytes:
        """Lay the chunks out for SDRangel and SDR++, which follow none of their sizes.

        Both need `fmt ` first. SDRangel then seeks `data` in steps of 8 bytes, and SDR++ plays
        all that follows byte 44, so what lies between must be whole samples.
        """
        data_bytes = self.samples * self.item_bytes
        extra = len(self._format) - _PLAIN_FORMAT_BYTES + len(self._notes) + CHUNK.size
        spare = _DS64_BYTES + -(extra + _DS64_BYTES) % math.gcd(8, self.item_bytes)
        # JUNK keeps the room in which RF64 states its sizes.
        chunks = self._format + _chunk(b"JUNK", bytes(spare)) + self._notes
        riff_bytes = 4 + len(chunks) + CHUNK.size + data_bytes + self._padding
        if not self.rewritable:  # A pipe's length is not known when its header goes out.
            riff_bytes = data_bytes = UNKNOWN_SIZE
        if riff_bytes <= _LARGEST_RIFF or not self.rewritable:
            return (
                CHUNK.pack(b"RIFF", riff_bytes) + b"WAVE" + chunks + CHUNK.pack(b"data", data_bytes)
            )
        sizes = struct.pack("<QQQI", riff_bytes, data_bytes, self.samples, 0).ljust(spare, b"\0")
        chunks = _chunk(b"ds64", sizes) + self._format + self._notes
        return (
            CHUNK.pack(b"RF64", UNKNOWN_SIZE) + b"WAVE" + chunks + CHUNK.pack(b"data", UNKNOWN_SIZE)
        )

    def finish(self) -> None:
        if self.rewritable and self.samples * self.item_bytes % 2:
            self.append(b"\0")
            self._padding = 1
            self.update_header()
