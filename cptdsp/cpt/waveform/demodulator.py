"""One frame, from samples to calibrated symbols, or to the reason why it cannot be trusted."""

import cmath
import math
from typing import NamedTuple

from ...runtime.arrays import Array
from . import frame
from .frame import Header
from .reference_fits import correct, fit_line, fit_references, has_jump, has_step, smooth
from .sampler import (
    Lock,
    count_repeats,
    filter_bank,
    longest_blank,
    mean,
    read_symbols,
    share_at_peak,
)
from .synchronization import acquire, follow

# Why a frame is lost, in the words that the user reads.
BROKEN = "a reference burst is missing or garbled"
SLIPPED = "samples are missing or repeated"
BLANKED = "samples were replaced by a constant"
JUMPED = "the gain or phase jumps"

# The pulse's own imperfection, which stands in for the noise when there is none.
_LEAST_MISFIT = 1e-5
# How far a burst may lie from the line between its neighbours, in nepers and in radians.
_GAIN_JUMP, _PHASE_JUMP = 0.05, 0.25
_GAP = frame.SYNC + frame.HEADER, frame.GAP


class FrameLost(Exception):
    """The frame is damaged; the argument says how."""


class Opening(NamedTuple):
    """A sync burst with a valid header behind it; `start` is the time of its first symbol."""

    header: Header
    start: float
    lock: Lock


class Measurement(NamedTuple):
    """What one frame shows of the path. Powers are in mW, on the scale that the reference sets."""

    carrier_offset: float
    clock_error_ppm: float
    gain_db: float
    dc: complex
    clipped: float
    noise: float
    reference_error: float
    reference: float


class Demodulator:
    """Reads frames at a nominal number of samples a symbol. It keeps no state between them."""

    def __init__(self, sps: float) -> None:
        self.sps = sps
        self.bank = filter_bank(sps)
        self._half_sync = (frame.SYNC - 1) / 2 * sps

    def open(self, x: Array, start: float, carrier: float) -> Opening | None:
        """Read the header of a frame that may begin near the time `start`."""
        dc = mean(self._quiet(x, start, *_GAP))
        middle, carrier, symbols = acquire(
            x, self.bank, frame.SYNC_SYMBOLS, start + self._half_sync, (self.sps, carrier, dc)
        )
        header = Header.read(symbols) if len(symbols) else None
        return header and Opening(header, middle - self._half_sync, (self.sps, carrier, dc))

    def read(self, x: Array, opening: Opening) -> tuple[Array, Measurement]:
        """Return a frame's uplink symbols in √mW, or raise FrameLost."""
        header, start, lock = opening
        places = frame.layout(header.slots, header.downlink, header.uplink)
        known, knots, weights = header.references(), places.middles, places.sizes.astype(float)
        track, misfit, wrong_bits = follow(
            x, self.bank, known, places.sizes, knots, start + self._half_sync, lock
        )
        if math.isinf(misfit):
            raise FrameLost(BROKEN)
        misfit = max(misfit, _LEAST_MISFIT)
        times, phases, sharpness = track
        # Another frame's header differs in so few bits that it can pass as a noisy copy.
        # A clock error only tilts the bursts' times, whereas a dropped sample puts a step in them.
        least_slip = min(0.5 / self.sps, 0.1)
        if wrong_bits > 1 or has_step(knots, sharpness, times / self.sps, misfit, least_slip):
            raise FrameLost(SLIPPED)

        # One clock and one carrier serve the whole frame; the gains take up what wander is left.
        centre, time, period = fit_line(knots, sharpness, times)
        turn = fit_line(knots, weights, phases)[2]
        body = x[max(0, int(start)) : int(start + (places.length - frame.GUARD) * period)]
        if self._is_blank(longest_blank(body), x, start, places.length * period / self.sps):
            raise FrameLost(BLANKED)
        middle = time + ((places.length - 1) / 2 - centre) * period
        symbols = read_symbols(
            x, self.bank, middle, places.length, (period, turn / period, lock[2])
        )

        logs, dc, noise, error = fit_references(
            symbols, known, places.starts, places.sizes, _GAP, -turn
        )
        if not cmath.isfinite(dc):
            raise FrameLost(BROKEN)
        for values, least_jump in zip(logs, (_GAIN_JUMP, _PHASE_JUMP), strict=True):
            if has_jump(knots, weights, values, misfit, least_jump):
                raise FrameLost(JUMPED)
            smooth(knots, weights, values, misfit)
        reference = 10 ** (header.reference_dbm / 10)
        logs[0] -= math.log(reference) / 2
        power_gain = math.exp(2 * fit_line(knots, weights, logs[0])[1])
        return correct(symbols, places.uplink, dc, -turn, knots, logs), Measurement(
            carrier_offset=turn / (2 * math.pi),
            clock_error_ppm=1e6 * (period / self.sps - 1),
            gain_db=10 * math.log10(power_gain),
            dc=lock[2],
            clipped=share_at_peak(body),
            noise=noise / power_gain,
            reference_error=error / power_gain,
            reference=reference,
        )

    def _is_blank(self, longest: int, x: Array, start: float, length: float) -> bool:
        """Say whether so many equal samples in a row are a dropout that a recorder filled in.

        Zeros would otherwise read as slots with K = 0.
        """
        if not longest:
            return False
        # At most how readily the noise repeats a sample. No blank covers both quiet parts unseen.
        chance = 1.0
        for first, symbols in _GAP, (length - frame.GUARD, frame.GUARD):
            quiet = self._quiet(x, start, first, symbols)
            count = count_repeats(quiet)
            chance = min(chance, (count + 2 * math.sqrt(count) + 3) / (len(quiet) + 3))
        # Noise of under a quantiser step leaves long runs of its own, and then there is no telling.
        return chance < 0.2 and chance**longest < 1e-12

    def _quiet(self, x: Array, start: float, first: float, length: int) -> Array:
        """Return the samples of a silent part that no neighbouring pulse reaches."""
        reach = frame.PULSE_SPAN / 2
        begin = start + (first + reach) * self.sps
        return x[int(begin) : int(begin + (length - 2 * reach) * self.sps)]
