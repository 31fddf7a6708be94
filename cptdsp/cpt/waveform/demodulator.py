"""One frame of one channel, from samples to calibrated symbols or to the reason why it is lost.

The stages, each with its file:

    synchronization   find each reference burst in time and phase, and so the clock and carrier
    sampler           apply the matched filter at the symbols' instants
    levels            take out DC, gain and phase
    residual          see what is wrong with the known symbols, and off the pilot
    mending           undo `tones`, `images` and `echoes`, and mark the slots that `bursts` struck
    distortion        tell apart what could not be mended
"""

import cmath
import functools
import math
from typing import NamedTuple

import numpy as np

from ...runtime.arrays import Array
from . import frame
from .bursts import markers_among, usual_power
from .distortion import Distortion, distortion
from .dropouts import is_blanked, quiet_samples
from .echoes import echo_power
from .frame import Header
from .headers import read_header
from .levels import LEAST_MISFIT
from .mending import Heard, Mender, mend
from .reference_fits import fit_line, has_step
from .residual import Known
from .sampler import Lock, filter_bank, mean, read_symbols, share_at_peak
from .slots import SlotModel
from .synchronization import WORST_MISFIT, acquire, follow
from .watch import Effort

# Why a frame is lost, in the words that the user reads.
BROKEN = "a reference burst is missing or garbled"
SLIPPED = "samples are missing or repeated"
BLANKED = "samples were replaced by a constant"
JUMPED = "the gain or phase jumps"

_MARKERS = slice(2, 2 + frame.RUNS)
# A marker that fits this many times worse than the others has been struck, and is left out.
_STRUCK_MISFIT, _MOST_STRUCK = 4, 4
# The most error that the reference may have once it is mended.
_WORST_ERROR = 0.3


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


class Findings(NamedTuple):
    """What was mended in a frame, and what was not. An echo and an image are ratios of powers."""

    struck: Array | None
    tones: list[tuple[float, float]]
    """Each one's frequency, and its power in mW."""
    echo: float
    image: float
    is_mended: bool
    error: float
    """What is left in the known symbols, in mW."""
    off_pilot: float | None
    """In mW. This and `distortion` are measured only on request."""
    distortion: Distortion | None


class Reading(NamedTuple):
    """A frame's uplink symbols in √mW, and what they went through."""

    symbols: Array
    measurement: Measurement
    findings: Findings


class Demodulator:
    """Reads frames at a nominal number of samples a symbol. It keeps no state between them."""

    def __init__(self, sps: float) -> None:
        self.sps = sps
        self.bank = filter_bank(sps)
        self._half_sync = (frame.SYNC - 1) / 2 * sps

    def open(self, x: Array, start: float, carrier: float) -> Opening | None:
        """Read the header of a frame that may begin near the time `start`."""
        # If a foreign burst has struck the gap, the opening bursts give a rougher DC.
        for part in (frame.SYNC + frame.HEADER, frame.GAP), (0, frame.SYNC + frame.HEADER):
            dc = mean(quiet_samples(x, start, self.sps, *part))
            middle, found, symbols = acquire(
                x, self.bank, frame.SYNC_SYMBOLS, start + self._half_sync, (self.sps, carrier, dc)
            )
            if len(symbols) and (header := read_header(symbols)):
                return Opening(header, middle - self._half_sync, (self.sps, found, dc))
        return None

    def read(self, x: Array, opening: Opening, slots: SlotModel, effort: Effort) -> Reading:
        """Read and mend a frame, or raise FrameLost."""
        header, start, _ = opening
        places = frame.layout(header.slots, header.downlink, header.uplink)
        known, middle, lock, misfit, garbled = self._synchronize(x, opening, places)
        period, turn = lock[0], lock[1] * lock[0]
        body = x[max(0, int(start)) : int(start + (places.length - frame.GUARD) * period)]
        if is_blanked(body, x, start, self.sps, places.length * period / self.sps):
            raise FrameLost(BLANKED)

        reference = 10 ** (header.reference_dbm / 10)
        symbols = read_symbols(x, self.bank, middle, places.length, lock)
        mirror = functools.partial(self._mirror, x, middle, places.length, lock)
        mender = mend(
            Heard(symbols, mirror, -turn, misfit, reference, effort.calm_error, slots), known
        )
        if mender is None:
            raise FrameLost(BROKEN)
        _check(mender, garbled)

        mended = mender.frame
        symbols = mended.symbols.take(places.uplink)
        parts = symbols.view(np.float32)
        parts *= np.float32(math.sqrt(reference))
        log_gain = float(mended.known.sizes @ mended.logs[0]) / len(mended.known.where)
        measurement = Measurement(
            carrier_offset=turn / (2 * math.pi),
            clock_error_ppm=1e6 * (period / self.sps - 1),
            gain_db=20 * log_gain / math.log(10) - header.reference_dbm,
            dc=lock[2],
            clipped=share_at_peak(body),
            noise=mended.noise * reference,
            reference_error=mended.error * reference,
            reference=reference,
        )
        return Reading(symbols, measurement, _findings(mender, slots, reference, effort.diagnose))

    def _synchronize(
        self, x: Array, opening: Opening, places: frame.Layout
    ) -> tuple[Known, float, Lock, float, Known | None]:
        """Fit one clock and one carrier to the frame; the gains take up what wander is left.

        Returns the bursts that can be used, the time of the frame's middle, its lock, the bursts'
        misfit, and the markers that could not be found, if any.
        """
        known = Known.of(places, opening.header.references())
        middle, garbled = opening.start + self._half_sync, None
        track = follow(x, self.bank, known.symbols, known.sizes, known.knots, middle, opening.lock)
        misfits = sorted(track[4].tolist())
        usual = max(misfits[len(misfits) // 2], 10 * LEAST_MISFIT)
        if misfits[-1] > (worst := min(_STRUCK_MISFIT * usual, WORST_MISFIT)):
            used = track[4] <= WORST_MISFIT
            garbled = None if used.all() else known.only(~used)
            if np.count_nonzero(~used) > _MOST_STRUCK or not (used[0] and used[1] and used[-1]):
                raise FrameLost(BROKEN)
            used[_MARKERS] = track[4, _MARKERS] <= worst
            known, track = known.only(used), np.ascontiguousarray(track[:, used])
        times, phases, sharpness, weights = track[0], track[1], track[2], known.sizes.astype(float)
        misfit = max(float(weights @ track[3]) / len(known.where), LEAST_MISFIT)
        # A clock error only tilts the bursts' times, whereas a dropped sample puts a step in them.
        if has_step(known.knots, sharpness, times / self.sps, misfit, min(0.5 / self.sps, 0.1)):
            raise FrameLost(SLIPPED)
        centre, time, period = fit_line(known.knots, sharpness, times)
        # Against the times at which the phases were taken: far from the capture's centre, the
        # carrier turns a long way within their error.
        carrier = fit_line(times, weights, phases)[2]
        middle = time + ((places.length - 1) / 2 - centre) * period
        return known, middle, (period, carrier, opening.lock[2]), misfit, garbled

    def _mirror(
        self, x: Array, middle: float, length: int, lock: Lock, first: int, count: int
    ) -> Array:
        """Return some of a frame's symbols as they would be read from the conjugate of `x`."""
        period, carrier, dc = lock
        ahead = (first + (count - length) / 2) * period
        opposite = read_symbols(x, self.bank, middle + ahead, count, (period, -carrier, dc))
        return opposite.conj() * np.complex64(cmath.exp(-1j * carrier * ahead))


def _check(mender: Mender, garbled: Known | None) -> None:
    """Raise FrameLost for damage that is no fault of the path."""
    symbols, known = mender.frame.symbols, mender.frame.known
    # A marker may be missing under a foreign burst, but not where the slots beside it are calm.
    if garbled and (mender.struck is None or not markers_among(mender.struck, garbled).all()):
        raise FrameLost(BROKEN)
    if not mender.frame.error < _WORST_ERROR:
        raise FrameLost(BROKEN)
    # Another frame's header differs in so few bits that it can pass as a noisy copy.
    heard, sent = symbols[known.starts[-1] :][: frame.HEADER], known.symbols[-frame.HEADER :]
    if np.count_nonzero(heard.view(np.float32) * sent.view(np.float32) < 0) > 1:
        raise FrameLost(SLIPPED)
    if mender.frame.jumps:
        raise FrameLost(JUMPED)


def _findings(mender: Mender, slots: SlotModel, reference: float, diagnose: bool) -> Findings:
    mended, left = mender.frame, mender.left
    has_off_pilot = diagnose and slots.spare and not slots.smear
    return Findings(
        struck=mender.struck,
        tones=[(tone.frequency, tone.power * reference) for tone in mender.tones],
        echo=0.0 if mender.echoes is None else echo_power(mender.echoes, left.noise),
        image=0.0 if mender.image is None else abs(mender.image.level) ** 2,
        is_mended=bool(mender.tones) or mender.echoes is not None or mender.image is not None,
        error=left.noise * reference,
        off_pilot=usual_power(left.off_pilot, slots.spare) * reference if has_off_pilot else None,
        distortion=distortion(mended.symbols, left, mended.known) if diagnose else None,
    )
