"""Short echoes: measuring the path's response on the reference bursts, and undoing it.

An echo that is a fraction of a symbol late spreads over the symbols on both sides, as does a filter
that is not flat. The response therefore has taps before its main one, which is 1.
"""

import numpy as np

from ...runtime.arrays import Array
from .frame import HEADER, MARKER, RUNS, SYNC
from .residual import Known, Residual
from .synchronization import PULSE_SLOPES

LAGS = np.arange(-4, 7)
_MAIN = -int(LAGS[0])
# Noise alone reaches this over the ten other taps in about one frame of 100,000.
_EVIDENCE = 29.5
# Undoing a deeper notch, in amplitude, would raise the noise too much.
_DEEPEST = 0.4
_POINTS, _INVERSE_REACH = 128, 24
_KNOWN = SYNC + 2 * HEADER + RUNS * MARKER
_NO_ECHO = (LAGS == 0).astype(complex)


def shifted(sent: Array, where: Array, lags: Array = LAGS) -> Array:
    """Return a row for each lag, of the symbols sent that long before those at `where`."""
    # Before the frame's start this wraps into its guard, which is silent too.
    return sent.take(where - lags[:, None], mode="wrap")


def shows_echo(left: Residual, known: Known) -> bool:
    """Take a quick look, which treats the reference bursts as one and the taps as independent."""
    error = np.zeros(len(known.where) + len(LAGS) - 1, np.complex64)
    error[_MAIN : _MAIN + len(known.where)] = left.values.take(known.where)
    products = np.correlate(error, known.symbols)
    return bool(np.vdot(products, products).real > 0.7 * _EVIDENCE * left.noise * len(known.where))


def fit_echoes(left: Residual, known: Known, symbols: Array, old: Array | None) -> Array | None:
    """Return the response at `LAGS`, from symbols that the old one has been undone in."""
    rows = shifted(known.filled(symbols), known.where).astype(complex)
    gram = rows.conj() @ rows.T
    rest = _NO_ECHO + np.linalg.solve(gram, rows.conj() @ left.values[known.where])
    taps = rest if old is None else np.convolve(old, rest)[_MAIN : _MAIN + len(LAGS)]
    taps = taps / taps[_MAIN]
    echoes = taps - _NO_ECHO
    if np.vdot(echoes, gram @ echoes).real < _EVIDENCE * left.noise:
        return None
    return taps if abs(np.fft.fft(taps, _POINTS)).min() > _DEEPEST else None


def without_echoes(symbols: Array, taps: Array) -> Array:
    """Apply the zero-forcing equaliser, which leaves no bias in K."""
    inverse = np.fft.ifft(1 / np.fft.fft(taps, _POINTS))
    lags = np.arange(-_INVERSE_REACH, _INVERSE_REACH + 1)
    return np.convolve(symbols, inverse[lags - _MAIN].astype(np.complex64), "same")


def echo_power(taps: Array, noise: float) -> float:
    """Return the power of all taps but the main one; 0 if they only make up for a timing error."""
    echoes, slopes = taps - _NO_ECHO, np.zeros(len(LAGS))
    slopes[_MAIN + 1 :][: len(PULSE_SLOPES)] = PULSE_SLOPES
    slopes[:_MAIN] = -slopes[2 * _MAIN : _MAIN : -1]
    power = float(np.vdot(echoes, echoes).real)
    timing = float(slopes @ echoes.real) ** 2 / float(slopes @ slopes)
    return power if (power - timing) * _KNOWN > 0.7 * _EVIDENCE * noise else 0.0
