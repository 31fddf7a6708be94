"""One frame, from samples to calibrated symbols, or to the reason why it cannot be trusted."""

import cmath
import math
from typing import NamedTuple

import numpy as np

from ...runtime.ports import Array
from . import frame
from .frame import Header, Layout
from .sampler import BurstFit, Lock, correct, filter_bank, fit_burst, read_symbols, repeats

# Why a frame is lost, in the words that the user reads.
BROKEN = "a reference burst is missing or garbled"
SLIPPED = "samples are missing or repeated"
BLANKED = "samples were replaced by a constant"
JUMPED = "the gain or phase jumps"

_WORST_MISFIT = 0.3
# The pulse's own imperfection, which stands in for the noise when there is none.
_LEAST_MISFIT = 1e-5
# Noise alone passes this many standard deviations about once in ten million tries.
_SIGMAS = 5.5
# How far a marker may lie from the line between its neighbours, in nepers and radians.
_GAIN_JUMP = 0.05
_PHASE_JUMP = 0.25


class FrameLost(Exception):
    """The frame is damaged; the argument says how."""


class Opening(NamedTuple):
    """A sync burst with a valid header behind it."""

    header: Header
    sync: BurstFit
    lock: Lock

    @property
    def start(self) -> float:
        """The time of the frame's first symbol."""
        return self.sync.middle - (frame.SYNC - 1) / 2 * self.lock.period


class Measurement(NamedTuple):
    """What one frame shows of the path. Powers are in mW, on the scale that the reference sets."""

    carrier_offset: float
    clock_error_ppm: float
    gain_db: float
    dc: complex
    noise: float
    reference_error: float
    reference: float


class Demodulator:
    """Reads frames at a nominal number of samples a symbol. It keeps no state between them."""

    def __init__(self, sps: float) -> None:
        self.sps = sps
        self.bank = filter_bank(sps)

    def open(self, x: Array, start: float, carrier: float) -> Opening | None:
        """Read the header of a frame that may begin near the time `start`."""
        gap = self._quiet(x, start, frame.SYNC + frame.HEADER, frame.GAP)
        lock = Lock(self.sps, carrier, complex(gap.mean(dtype=complex)) if len(gap) else 0j)
        middle = start + (frame.SYNC - 1) / 2 * self.sps
        for _ in range(2):
            sync = fit_burst(x, self.bank, frame.SYNC_SYMBOLS, middle, lock)
            if not sync.misfit < 2 * _WORST_MISFIT:
                return None
            middle, lock = sync.middle, Lock(self.sps, lock.carrier + sync.turn, lock.dc)
        ahead = (frame.SYNC + frame.HEADER) / 2 * self.sps
        symbols = read_symbols(x, self.bank, middle + ahead, frame.HEADER, lock)
        header = Header.read(
            symbols * cmath.exp(-1j * (cmath.phase(sync.gain) + lock.carrier * ahead))
        )
        return Opening(header, sync, lock) if header else None

    def read(self, x: Array, opening: Opening) -> tuple[Array, Measurement]:
        """Return a frame's uplink symbols in √mW, or raise FrameLost."""
        header = opening.header
        places = frame.layout(header.slots, header.downlink, header.uplink)
        bursts = header.bursts()
        knots = places.starts + (places.sizes - 1) / 2
        fits, phases = self._follow(x, opening, bursts, knots)
        times, _, _, misfits, sharpness = np.array(fits).real.T
        misfit = max(misfits @ places.sizes / len(places.reference), _LEAST_MISFIT)

        # One clock and one carrier for the whole frame; `_smooth` takes up what the carrier wanders.
        from_middle = knots - (places.length - 1) / 2
        clock = _Line(from_middle, sharpness)
        self._check_timing(clock, times, misfit)
        middle, period = clock.fit(times)
        line = _Line(from_middle, places.sizes)
        turn = line.fit(phases)[1]
        lock = Lock(period, turn / period, opening.lock.dc)
        self._check_for_blanks(x, opening.start, places.length * period / self.sps)

        symbols = read_symbols(x, self.bank, middle, places.length, lock)
        gains, dc, noise, error = _fit_references(symbols, places, np.concatenate(bursts), -turn)
        mean = gains @ places.sizes / len(places.reference)
        logs = np.log(abs(gains / mean)) + 1j * np.unwrap(np.angle(gains / mean))
        _check_for_jumps(knots, logs, places.sizes, misfit)
        logs = _smooth(line, logs.real, misfit) + 1j * _smooth(line, logs.imag, misfit)

        reference = 10 ** (header.reference_dbm / 10)
        logs += np.log(mean / math.sqrt(reference))
        power_gain = math.exp(2 * logs.real.mean())
        return correct(symbols, places.uplink, dc, -turn, knots, logs), Measurement(
            carrier_offset=turn / (2 * math.pi),
            clock_error_ppm=1e6 * (period / self.sps - 1),
            gain_db=10 * math.log10(power_gain),
            dc=lock.dc,
            noise=noise / power_gain,
            reference_error=error / power_gain,
            reference=reference,
        )

    def _follow(
        self, x: Array, opening: Opening, bursts: list[Array], knots: Array
    ) -> tuple[list[BurstFit], Array]:
        """Go from burst to burst, each one correcting the clock and carrier that find the next."""
        period, carrier, dc = opening.lock
        fits, phases = [opening.sync], [cmath.phase(opening.sync.gain)]
        for known, distance in zip(bursts[1:], np.diff(knots).tolist(), strict=True):
            lock, previous = Lock(period, carrier, dc), fits[-1].middle
            expected = previous + distance * period
            fit = fit_burst(x, self.bank, known, expected, lock)
            if not fit.misfit < _WORST_MISFIT:
                raise FrameLost(BROKEN)
            phase = phases[-1] + carrier * (fit.middle - previous)
            surprise = math.remainder(cmath.phase(fit.gain) - phase, 2 * math.pi)
            # A burst close to the last says little about rates, so it is given less weight.
            carrier += surprise * distance / (distance**2 + 30**2) / period
            period += (fit.middle - expected) * distance / (distance**2 + 500**2)
            fits.append(fit)
            phases.append(phase + surprise)
        # Another frame's header differs in so few bits that it can pass as a noisy copy.
        closing = read_symbols(x, self.bank, fit.middle, frame.HEADER, lock) / fit.gain
        if np.count_nonzero(frame.demodulate(closing) != frame.demodulate(known)) > 1:
            raise FrameLost(SLIPPED)
        return fits, np.array(phases)

    def _check_timing(self, clock: "_Line", times: Array, misfit: float) -> None:
        """A clock error tilts the bursts' times; a dropped sample puts a step in them."""
        steps = clock.residual(np.tri(len(times), len(times) - 1, -1))
        weighted = steps.T * clock.weights
        information = np.einsum("ij,ji->i", weighted, steps)
        sizes = abs(weighted @ times) / information / self.sps
        noise = _SIGMAS * np.sqrt(misfit / (2 * information))
        if np.any(sizes > np.maximum(noise, min(0.5 / self.sps, 0.1))):
            raise FrameLost(SLIPPED)

    def _check_for_blanks(self, x: Array, start: float, length: float) -> None:
        """Some recorders fill a dropout with zeros, which would read as slots with K = 0."""
        body = x[max(0, int(start)) : int(start + (length - frame.GUARD) * self.sps)]
        longest = repeats(body)[1]
        if longest < 2:
            return
        # How readily the noise repeats a sample. A blank cannot cover both quiet parts unseen.
        chance = 1.0
        for place in (frame.SYNC + frame.HEADER, frame.GAP), (length - frame.GUARD, frame.GUARD):
            quiet = self._quiet(x, start, *place)
            count = repeats(quiet)[0]
            chance = min(chance, (count + 2 * math.sqrt(count) + 3) / (len(quiet) + 3))
        # Noise of under a quantiser step leaves long runs of its own, and then there is no telling.
        if chance < 0.2 and chance**longest < 1e-12:
            raise FrameLost(BLANKED)

    def _quiet(self, x: Array, start: float, first: float, length: int) -> Array:
        """Return the samples of a silent part that no neighbouring pulse reaches."""
        reach = frame.PULSE_SPAN / 2
        begin = start + (first + reach) * self.sps
        return x[int(begin) : int(begin + (length - 2 * reach) * self.sps)]


class _Line:
    """Weighted least squares for a straight line through values at fixed places."""

    def __init__(self, places: Array, weights: Array) -> None:
        self.weights = weights
        self.mean = weights / weights.sum()
        self._centre = self.mean @ places
        self.centred = places - self._centre
        self.slope = weights * self.centred / (weights @ self.centred**2)

    def fit(self, values: Array) -> tuple[float, float]:
        """Return the line's value at place 0, and its slope."""
        slope = float(self.slope @ values)
        return float(self.mean @ values - slope * self._centre), slope

    def residual(self, values: Array) -> Array:
        return values - self.mean @ values - np.multiply.outer(self.centred, self.slope @ values)


def _fit_references(
    symbols: Array, places: Layout, known: Array, turn: float
) -> tuple[Array, complex, float, float]:
    """Fit a gain to each burst, and the DC that is left, which is now the tone exp(j turn k).

    A DC blocker would take the all-ones pilot away with the DC, and the gap alone is too short:
    the DC's error adds straight to ζ. So the bursts, which are known, help to measure it.
    Returns the gains, the DC, and the power left over in the gap and in the bursts.
    """
    gap = np.arange(frame.GAP) + frame.SYNC + frame.HEADER
    both = np.concatenate([places.reference, gap])
    rows = np.array([symbols[both], np.exp(1j * turn * both)])
    firsts = np.cumsum(places.sizes) - places.sizes
    gains = np.add.reduceat(rows[:, : len(known)] * known.conj(), firsts, axis=1) / places.sizes
    rows[:, : len(known)] -= np.repeat(gains, places.sizes, axis=1) * known
    left, tone = rows
    dc = complex(np.vdot(tone, left) / np.vdot(tone, tone))
    power = abs(left - dc * tone) ** 2
    if not cmath.isfinite(dc):
        raise FrameLost(BROKEN)
    error = power[: len(known)].sum() / (len(known) - len(firsts))
    return gains[0] - dc * gains[1], dc, float(power[len(known) :].mean()), float(error)


def _check_for_jumps(knots: Array, logs: Array, sizes: Array, misfit: float) -> None:
    """Refuse a frame in which gain or phase moves too fast to be followed between markers."""
    share = (knots[1:-1] - knots[:-2]) / (knots[2:] - knots[:-2])
    miss = logs[1:-1] - (1 - share) * logs[:-2] - share * logs[2:]
    variance = 1 / sizes[1:-1] + (1 - share) ** 2 / sizes[:-2] + share**2 / sizes[2:]
    noise = _SIGMAS * np.sqrt(misfit / 2 * variance)
    gain_holds = abs(miss.real) < np.maximum(noise, _GAIN_JUMP)
    if not np.all(gain_holds & (abs(miss.imag) < np.maximum(noise, _PHASE_JUMP))):
        raise FrameLost(JUMPED)


def _smooth(line: _Line, values: Array, misfit: float) -> Array:
    """Average the bursts' values, keeping a trend or a wander only as far as it exceeds the noise.

    On a steady path the whole frame then shares one well-measured gain.
    """
    variance = misfit / 2
    smooth = np.full(len(values), line.mean @ values)
    trend = line.centred * (line.slope @ values)
    # Each part's χ² under noise alone is seldom above this.
    for part, usual in (trend, 5), (values - smooth - trend, 16):
        chi_squared = line.weights @ part**2 / variance
        if chi_squared > usual:
            smooth += (1 - usual / chi_squared) * part
    return smooth
