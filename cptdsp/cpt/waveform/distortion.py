"""Telling apart the faults that cannot be mended, by the shape of the reference's error."""

from typing import NamedTuple

import numpy as np

from ...runtime.arrays import Array
from .echoes import LAGS, shifted
from .frame import ROLLOFF
from .residual import Known, Residual

LATE_LAGS = np.r_[-12 : LAGS[0], LAGS[-1] + 1 : 65]
# Four samples a symbol keep the cube's spectrum from folding into the band.
_OVERSAMPLING = 4
# The pulses of this many symbols on each side add to the envelope.
_NEIGHBOURS = 4
_FAINTEST_ECHO = 1e-4


class Distortion(NamedTuple):
    """What one frame shows, on the scale of a reference of 1."""

    compression: float
    """α, where the front end turns x into x·(1 − α|x|²)."""
    compression_variance: float
    phase_noise: float
    """How much more of the error lies across the symbols than along them."""
    late_echoes: float
    """The power at the strongest lag that the equaliser does not reach, less what noise gives."""
    noise: float


def distortion(symbols: Array, left: Residual, known: Known) -> Distortion:
    sent, error = known.filled(symbols), left.values[known.where].astype(complex)
    # Gain and echoes have been fitted, so only what they cannot imitate tells of compression.
    rows, cube = shifted(sent, known.where).astype(complex), _cubed(sent, known)
    cube -= np.linalg.solve(rows.conj() @ rows.T, rows.conj() @ cube) @ rows
    energy = float(np.vdot(cube, cube).real)
    turned = error * known.symbols.conj()
    # Among the slots a lag would find their pilot, which is much the same at every lag.
    references = np.zeros(len(sent), np.complex64)
    references[known.where] = known.symbols
    late = shifted(references, known.where, LATE_LAGS)
    overlaps = np.maximum(np.count_nonzero(late, axis=1), 1)
    echoes = (abs(late.conj() @ error) ** 2 / overlaps - 12 * left.noise) / overlaps
    return Distortion(
        compression=-float(np.vdot(cube, error).real) / energy,
        compression_variance=left.noise / (2 * energy),
        phase_noise=float(np.mean(turned.imag**2 - turned.real**2)),
        late_echoes=float(echoes.max()) if echoes.max() > _FAINTEST_ECHO else 0.0,
        noise=left.noise,
    )


def _cubed(sent: Array, known: Known) -> Array:
    """Return x·|x|² of the shaped reference bursts, through the matched filter.

    The symbols all have one power, but the waveform between them does not. That is what lets a
    reference of one level reveal compression.
    """
    is_near = np.zeros(len(sent), bool)
    is_near[known.where - np.arange(-_NEIGHBOURS, _NEIGHBOURS + 1)[:, None]] = True
    near = np.flatnonzero(is_near)
    points = 1 << len(near).bit_length()
    frequencies = abs(np.fft.fftfreq(_OVERSAMPLING * points, 1 / _OVERSAMPLING))
    pulse = np.cos(np.pi / 2 * np.clip((frequencies - (1 - ROLLOFF) / 2) / ROLLOFF, 0, 1))
    spectrum = np.tile(np.fft.fft(sent[near].astype(complex), points), _OVERSAMPLING)
    shaped = _OVERSAMPLING * np.fft.ifft(spectrum * pulse)
    cubed = np.fft.ifft(np.fft.fft(shaped * abs(shaped) ** 2) * pulse)[::_OVERSAMPLING]
    return cubed[np.searchsorted(near, known.where)]
