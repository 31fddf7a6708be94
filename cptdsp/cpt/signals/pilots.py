"""What is sent: pilot sequences, their source, and the devices' signatures."""

import math

import numpy as np
from numpy.typing import ArrayLike

from ...runtime.arrays import Array
from ...runtime.errors import ParameterError
from ...runtime.kernels.jit import kernel
from ...runtime.kernels.simd import load, store
from ...runtime.model.compiled import Arguments, KernelBlock
from ...runtime.model.parameters import Parameter, one_of, whole
from ...runtime.model.ports import Port
from ..settings.limits import MAX_ANTENNAS, MAX_SIGNATURE_SYMBOLS, MAX_SYMBOLS, PILOT_NAMES
from .bursts import check_symbols

_LANES = 16


def pilot_sequence(symbols: int, pilot: str | ArrayLike = "ones") -> Array:
    """Return a pilot s with ‖s‖² = `symbols`, as complex64.

    >>> np.angle(pilot_sequence(4, "zadoff-chu"), deg=True).round()[:2]
    array([  0., -45.], dtype=float32)

    Args:
        pilot: "ones"; "zadoff-chu", for s[n] = exp(−jπ n (n + N mod 2) / N); or your own
            symbols, which are scaled to a mean power of 1.
    """
    n = np.arange(check_symbols(symbols))
    if isinstance(pilot, str):
        chirp = one_of("pilot", pilot, PILOT_NAMES) == "zadoff-chu"
        phase = np.pi * (-chirp * n * (n + symbols % 2)) / symbols
        return np.exp(1j * phase).astype(np.complex64)
    try:
        given = np.asarray(pilot, complex)
    except (TypeError, ValueError):
        raise ParameterError(f"a pilot is a name or a list of numbers, not {pilot!r:.60}") from None
    if given.shape != n.shape:
        raise ParameterError(
            f"the pilot must be a list of {symbols} symbols, but it has "
            f"{len(given) if given.ndim == 1 else f'the shape {given.shape}'}"
        )
    if not (np.isfinite(given).all() and given.any()):
        raise ParameterError("the pilot's symbols must be finite, and not all zero")
    given = given / np.abs(given).max()
    return (given / np.sqrt(np.mean(np.abs(given) ** 2))).astype(np.complex64)


def orthogonal_pilots(symbols: int, pilot: str | ArrayLike = "ones", *, antennas: int) -> Array:
    """Return M orthogonal pilots as rows: sₘ[n] = s[n] · exp(j 2π m n / N).

    >>> orthogonal_pilots(2, antennas=2).real
    array([[ 1.,  1.],
           [ 1., -1.]], dtype=float32)

    Args:
        pilot: s, as for `pilot_sequence`. Its symbols must all have the same magnitude.
    """
    sequence = pilot_sequence(symbols, pilot)
    symbols, antennas = len(sequence), whole("antennas", antennas, 1, MAX_ANTENNAS)
    if antennas > symbols:
        raise ParameterError(
            f"{antennas} orthogonal pilots need at least {antennas} symbols, not {symbols}"
        )
    whole("antennas times symbols", antennas * symbols, 1, MAX_SYMBOLS)
    if antennas > 1 and np.ptp(np.abs(sequence)) > 1e-3:
        raise ParameterError("orthogonal pilots need symbols that all have the same magnitude")
    turns = np.outer(np.arange(antennas), np.arange(symbols)) / symbols
    return (sequence * np.exp(2j * np.pi * turns)).astype(np.complex64)


def check_signatures(signatures: ArrayLike) -> Array:
    """Return the signatures, each scaled to a mean power of 1."""
    wanted = "signatures must be a table of numbers, with a row of symbols for each device"
    try:
        given = np.asarray(signatures)
    except ValueError:
        raise ParameterError(f"{wanted}, all of one length") from None
    if given.ndim != 2 or not given.size or given.dtype.kind not in "iufc":
        raise ParameterError(f"{wanted}, not {given.dtype} of shape {given.shape}")
    check_symbols(given.shape[1])
    if given.size > MAX_SIGNATURE_SYMBOLS:
        raise ParameterError(
            f"the signatures may have {MAX_SIGNATURE_SYMBOLS} symbols in all, not {given.size}"
        )
    given = given.astype(complex)
    if not (valid := np.isfinite(given).all(axis=1) & given.any(axis=1)).all():
        raise ParameterError(f"device {valid.argmin()}'s signature must be finite, and not all 0")
    given /= np.abs(given).max(axis=1, keepdims=True)
    return given / np.sqrt(np.mean(np.abs(given) ** 2, axis=1, keepdims=True))


class PilotSource(KernelBlock):
    """Repeats a pilot for ever: x[n] = √power · s[n mod N].

    >>> PilotSource(2, [1, -1], power=4)(4).real
    array([ 2., -2.,  2., -2.], dtype=float32)

    Args:
        symbols: the pilot's length N.
        pilot: "ones", "zadoff-chu" or your own symbols, as for `pilot_sequence`.
        power: the mean power of a symbol, in mW.
    """

    inputs = ()
    _same_every_step = True
    power = Parameter(float, "mW", at_least=0)

    def __init__(self, symbols: int, pilot: str | ArrayLike = "ones", *, power: float = 1) -> None:
        self._sequence = pilot_sequence(symbols, pilot)
        self.power = power
        self.outputs = [Port("out", items=len(self._sequence))]

    def arguments(self) -> Arguments:
        # Enough copies of the pilot to fill whole vectors.
        return (np.tile(self._sequence * np.float32(math.sqrt(self.power)), _LANES),)

    @kernel
    def kernel(position: int, pattern: Array, out: Array) -> None:
        for start in range(0, len(out), len(pattern)):
            for n in range(0, min(len(pattern), len(out) - start), _LANES):
                store(out, start + n, load(pattern, n, _LANES))
