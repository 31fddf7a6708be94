"""Reading a frame's header, before anything else is known of the frame."""

import numpy as np

from ...runtime.arrays import Array
from .frame import HEADER, SYNC, SYNC_SYMBOLS, Header

_TRIES, _POINTS = 8, 4096


def read_header(opening: Array) -> Header | None:
    """Decode the header from the symbols of the sync burst, header and gap, at a gain of 1.

    Tones may flip some of its bits. Most decisions are still right, so the strongest tone shows
    in their error, and is taken out for another try.
    """
    body = slice(SYNC, SYNC + HEADER)
    for _ in range(_TRIES):
        header = Header.read(opening[body])
        if header is not None or not np.isfinite(opening).all():
            return header
        sent = np.zeros(len(opening), np.complex64)
        sent[:SYNC] = SYNC_SYMBOLS
        sent[body] = (np.sign(opening[body].real) + 1j * np.sign(opening[body].imag)) / np.sqrt(2)
        spectrum = np.fft.fft((opening - sent).astype(complex), _POINTS) / len(opening)
        peak = int(abs(spectrum).argmax())
        tone = spectrum[peak] * np.exp(2j * np.pi * peak / _POINTS * np.arange(len(opening)))
        opening = (opening - tone).astype(np.complex64)
    return None
