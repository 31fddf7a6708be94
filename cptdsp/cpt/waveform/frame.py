"""The frame, symbol by symbol. The format is set out in docs/off-the-air.md.

    sync | header | gap | 8 × (slots | marker) | header again | guard

A frame needs nothing from its neighbours, so damage to one costs no other. Its number stands at
both ends, which shows up even a dropout of exactly one frame's length.
"""

import functools
import math
import struct
import zlib
from typing import NamedTuple

import numpy as np

from ...runtime.arrays import Array
from ...runtime.errors import CptdspError, ParameterError
from ...runtime.model.parameters import real
from ..settings.fields import Settings

VERSION = 1

ROLLOFF = 0.35
PULSE_SPAN = 16

# Lengths in symbols.
SYNC = 64
HEADER = 72
GAP = 96
MARKER = 24
GUARD = 32
RUNS = 8
# Markers any further apart than this could miscount the carrier's turns between them.
LONGEST_SLOT = 2048
_RUN = 750

_FIELDS = struct.Struct(">BBIHHHh")
NUMBERS = 1 << 32
REFERENCE_LIMIT_DBM = 327.0


class FrameError(CptdspError):
    """A waveform holds no frames that can be read."""


def _sequence(length: int) -> Array:
    """Return the bits b[n] = b[n − 18] xor b[n − 23] that follow a seed of 23 bits."""
    bits = [int(bit) for bit in f"{0x435054:023b}"]
    for _ in range(length):
        bits.append(bits[-18] ^ bits[-23])
    return np.array(bits[23:], np.uint8)


def _modulate(bits: Array) -> Array:
    """Map pairs of bits to QPSK symbols of unit power: 0 is plus and 1 is minus, I before Q."""
    return ((1 - 2 * bits.astype(np.float32)) * np.float32(math.sqrt(0.5))).view(np.complex64)


_SYNC_BITS, _SCRAMBLER_BITS, _MARKER_BITS = np.split(
    _sequence(2 * (SYNC + HEADER + RUNS * MARKER)), [2 * SYNC, 2 * (SYNC + HEADER)]
)
SYNC_SYMBOLS = _modulate(_SYNC_BITS)
_MARKERS = _modulate(_MARKER_BITS)
_SCRAMBLER = np.packbits(_SCRAMBLER_BITS)
_BYTE_SYMBOLS = _modulate(np.unpackbits(np.arange(256, dtype=np.uint8))).reshape(256, 4)


class Header(NamedTuple):
    """What a frame says of itself."""

    last: bool
    number: int
    slots: int
    downlink: int
    uplink: int
    reference_dbm: float

    def symbols(self) -> Array:
        fields = _FIELDS.pack(VERSION, *self[:-1], round(100 * self.reference_dbm))
        message = np.frombuffer(fields + zlib.crc32(fields).to_bytes(4), np.uint8)
        return _BYTE_SYMBOLS.take(message ^ _SCRAMBLER, axis=0).ravel()

    @classmethod
    def read(cls, symbols: Array) -> "Header | None":
        """Decode a header whose phase is already right; None if it is damaged."""
        message = (np.packbits(np.signbit(symbols.view(np.float32))) ^ _SCRAMBLER).tobytes()
        fields = message[:-4]
        if zlib.crc32(fields) != int.from_bytes(message[-4:]):
            return None
        version, flags, number, slots, downlink, uplink, level = _FIELDS.unpack(fields)
        if version != VERSION:
            raise FrameError(
                f"the frames are of version {version}, and this cptdsp reads version {VERSION}; "
                "upgrade cptdsp"
            )
        fits = 0 < uplink <= LONGEST_SLOT - downlink and 0 < slots <= full_slots(downlink + uplink)
        return cls(bool(flags & 1), number, slots, downlink, uplink, level / 100) if fits else None

    def references(self) -> Array:
        """Return the symbols of all the frame's reference bursts in order, at unit power."""
        header = self.symbols()
        return np.concatenate([SYNC_SYMBOLS, header, _MARKERS, header])


def full_slots(slot_length: int) -> int:
    """Return the number of slots in every frame but the last."""
    if slot_length > LONGEST_SLOT:
        raise ParameterError(
            f"a frame carries slots of up to {LONGEST_SLOT} symbols, not {slot_length}; "
            "shorten the pilots, or use aligned symbols"
        )
    return RUNS * math.ceil(_RUN / slot_length)


class Layout(NamedTuple):
    """Where things are in a frame, in symbols from its start."""

    length: int
    slots: int
    downlink: int
    """The symbols of room before each slot's uplink."""
    starts: Array
    """The first symbol of each reference burst."""
    sizes: Array
    middles: Array
    reference: Array
    """Every symbol of every reference burst."""
    uplink: Array
    """Every uplink symbol, slot after slot."""


@functools.lru_cache(maxsize=16)
def layout(slots: int, downlink: int, uplink: int) -> Layout:
    """Lay a frame out. One with fewer slots is shorter, and keeps all its markers."""
    first, slot_length = SYNC + HEADER + GAP, downlink + uplink
    run_ends = np.arange(1, RUNS + 1) * slots // RUNS
    markers = first + run_ends * slot_length + np.arange(RUNS) * MARKER
    starts = np.array([0, SYNC, *markers, markers[-1] + MARKER])
    sizes = np.array([SYNC, HEADER, *[MARKER] * RUNS, HEADER])
    index = np.arange(slots)
    slot_starts = first + index * slot_length + np.searchsorted(run_ends, index, "right") * MARKER
    return Layout(
        length=int(starts[-1]) + HEADER + GUARD,
        slots=slots,
        downlink=downlink,
        starts=starts,
        sizes=sizes,
        middles=starts + (sizes - 1) / 2,
        reference=np.concatenate([np.arange(a, a + n) for a, n in zip(starts, sizes, strict=True)]),
        uplink=(slot_starts[:, None] + np.arange(downlink, slot_length)).ravel(),
    )


def assemble(header: Header, uplink: Array) -> Array:
    """Return a frame's symbols in √mW, around the uplink symbols of its slots."""
    places = layout(header.slots, header.downlink, header.uplink)
    symbols = np.zeros(places.length, np.complex64)
    symbols[places.reference] = header.references() * 10 ** (header.reference_dbm / 20)
    symbols[places.uplink] = uplink
    return symbols


def checked_rate(samples_per_symbol: float) -> float:
    """Check the samples a symbol. The most keeps a frame within about 100 MB."""
    return real("samples_per_symbol (--sps)", samples_per_symbol, at_least=2, at_most=2048)


def slot_shape(scenario: Settings) -> tuple[int, int]:
    """Return a slot's downlink and uplink symbols, at each antenna."""
    model = scenario.model
    if model.received_symbols != model.antennas * model.uplink_symbols:
        raise ParameterError(
            f"a frame carries an uplink burst for each antenna, and a slot of {scenario.scheme} "
            "holds something else; use aligned symbols, with no --sps (samples_per_symbol=)"
        )
    return model.downlink_symbols, model.uplink_symbols
