"""The streaming receiver: it hunts for frames, and passes on the slots of those that are whole."""

import math
from collections import deque

import numpy as np

from ...runtime.arrays import Array, read_only
from ...runtime.model.block import Block
from ...runtime.model.parameters import real
from ...runtime.model.ports import Port
from ...runtime.model.tags import Tag, aged, excerpt, untimed
from ..settings.fields import Settings
from . import frame
from .backlog import Backlog
from .demodulator import Demodulator, FrameLost, Opening, Reading
from .frame import FrameError, Header
from .hunting import Hunter
from .ledger import Ledger
from .reception import Reception, decibels
from .slots import slot_model
from .watch import Watch

# In symbols. The hunt looks close by first, where the next frame is due, and then takes strides.
_FIRST_STRIDE = 64
_LONGEST_STRIDE = 4096
_REACH = frame.PULSE_SPAN
# How many symbols another channel may be ahead of the first, or behind it.
_SKEW = 8
# Tags that count samples, and those that the receiver writes itself.
_NOT_PASSED = ("gap", "slot", "frame")


class FrameReceiver(Block):
    """Turns a captured waveform back into the uplink symbols that a `Coordinator` takes.

    Each frame's reference bursts give its timing, clock rate, carrier, phase, gain and DC, and its
    gap the noise. The symbols come out in √mW, on the scale that the frame's header states. It
    locks at up to ±8 % of the symbol rate and ±500 ppm. Tones, short echoes and IQ imbalance are
    taken out of each frame that shows them, and slots that a foreign burst has struck become NaN.
    A frame that fails any check is dropped whole and counted; a NaN among its slots spoils only
    those near it.

    Ports: `in` takes complex64 samples; with M antennas, vectors of M, whose channels may be up to
    8 symbols apart. `out` gives whole slots, a frame at a time. A frame's first
    symbol has a `slot` tag with its slot's true number, and a `frame` tag with a dict of `number`,
    `carrier_offset`, `clock_error_ppm`, `gain_db` and `noise_dbm`. The input's tags move there
    too, without what speaks of samples: `rx_rate`, `gap` and an annotation's length. Where the
    input has a time and a rate, each frame's first symbol gets its `rx_time`.

    Args:
        scenario: gives the slot's downlink and uplink lengths, its pilot and the antennas.
        samples_per_symbol: the sample rate over the symbol rate, from 2 to 2048, whole or not.
        signal_offset: how far above the capture's centre the signal is meant to be, in symbol
            rates, for a radio that was tuned to one side of it.

    >>> from cptdsp import cpt
    >>> from cptdsp.testing import run_block
    >>> scenario = cpt.Scenario()
    >>> waveform = run_block(cpt.FrameTransmitter(scenario, 4), np.zeros(8000)).data
    >>> receiver = FrameReceiver(scenario, 4)
    >>> symbols, tags = run_block(receiver, 1e4j * waveform[1234:])
    >>> len(symbols), [tag.value for tag in tags if tag.key == "slot"]
    (4000, [1000])
    >>> receiver.reception.frames_lost, round(receiver.reception.gain_db)
    (1, 80)
    """

    outputs = (Port("out", items=None),)
    moves_own_tags = True

    def __init__(
        self, scenario: Settings, samples_per_symbol: float, *, signal_offset: float = 0.0
    ) -> None:
        self._shape = frame.slot_shape(scenario)
        self._sps = sps = frame.checked_rate(samples_per_symbol)
        offset = real("signal_offset", signal_offset, at_least=-sps / 2, at_most=sps / 2)
        self._slots = [slot_model(scenario, m) for m in range(scenario.model.antennas)]
        if len(self._slots) > 1:
            self.inputs = (Port("in", shape=(len(self._slots),)),)
        self._full_slots = frame.full_slots(sum(self._shape))
        self._full_length = frame.layout(self._full_slots, *self._shape).length
        self._demodulator = Demodulator(sps)
        self._hunter = Hunter(sps, self._demodulator.bank, 2 * math.pi * offset / sps)
        self.reset()

    @property
    def reception(self) -> Reception:
        """The frames found and lost so far, their offsets and levels, and what was mended."""
        return self._ledger.summary()

    def reset(self) -> None:
        self._ledger = Ledger(self._full_slots, self._full_length, len(self._slots))
        self._backlog, self._watches = Backlog(), [Watch() for _ in self._slots]
        self._tags: deque[Tag] = deque()
        self._sent = 0
        # The latest time tag, and the gaps since.
        self._clock: list[Tag] = []
        # The time, in samples, from which the next frame may begin; and its carrier, once seen.
        self._time, self._stride = -4 * self._sps, _FIRST_STRIDE
        self._carrier: float | None = None
        # Where the hunt resumes if no good frame begins then.
        self._fallback = math.inf

    def work(self, x: Array) -> Array:
        self._backlog.append(x)
        return self._advance(ended=False)

    def flush(self) -> Array:
        symbols = self._advance(ended=True)
        self._ledger.ended(self._backlog.end / self._sps)
        self._pass_tags(math.inf)
        return symbols

    def _advance(self, ended: bool) -> Array:
        """Take every step whose samples are here. No step's window depends on the chunking."""
        for tags in self.input_tags:
            self._tags.extend(tag for tag in tags if tag.key not in _NOT_PASSED)
            self._clock += [tag for tag in tags if tag.key in ("rx_time", "gap")]
        frames = [self.outputs[0].empty()]
        while self._time + frame.SYNC * self._sps < self._backlog.end:
            hunting = self._carrier is None
            length = self._stride + frame.SYNC + 2 * _REACH if hunting else self._full_length
            first = max(0, math.floor(min(self._time, self._fallback) - _REACH * self._sps))
            stop = math.ceil(self._time + length * self._sps)
            if stop > self._backlog.end and not ended:
                break
            x = self._backlog.window(first, stop)
            if hunting:
                self._hunt(_channel(x, 0), self._time - first)
            else:
                frames.append(self._read(x, first))
        return frames[-1] if len(frames) <= 2 else np.concatenate(frames)

    def _hunt(self, x: Array, time: float) -> None:
        """Look for the sync burst over one stride."""
        sps = self._sps
        if found := self._hunter.find(x, time, self._stride):
            self._time += found[0] * sps
            self._fallback, self._carrier = self._time + 2 * sps, found[1]
        else:
            self._time += self._stride * sps
            self._stride = min(2 * self._stride, _LONGEST_STRIDE)

    def _read(self, x: Array, first: int) -> Array:
        """Return the slots of the frame that should begin now; none if it is false or damaged."""
        assert self._carrier is not None
        lead = _channel(x, 0)
        opening = self._demodulator.open(lead, self._time - first, self._carrier)
        self._time, self._carrier, self._fallback = self._fallback, None, math.inf
        if opening is None:
            return self.outputs[0].empty()
        header, start = opening.header, first + opening.start
        # Should the frame fail, the next may begin anywhere inside it.
        self._time = start + 2 * self._sps
        self._check_shape(header)
        self._ledger.opened(header, start / self._sps)
        try:
            readings = self._read_channels(x, lead, opening)
        except FrameLost as loss:
            self._ledger.lost(header, str(loss))
            return self.outputs[0].empty()
        symbols, struck = _joined(readings, header)
        self._ledger.delivered(header, readings, struck)
        measurement = readings[0].measurement
        period = self._sps * (1 + 1e-6 * measurement.clock_error_ppm)
        # The next frame is tried where it is due. If the guard was cut short, the hunt finds it.
        places = frame.layout(header.slots, *self._shape)
        self._time = start + places.length * period
        self._carrier = 2 * math.pi * measurement.carrier_offset / period
        self._fallback = self._time - (frame.GUARD + 8) * self._sps
        self._stride = _FIRST_STRIDE
        self._pass_tags(self._fallback)
        self._tag(header, readings)
        if self._clock:
            self._tag_time(start + places.uplink[0] * period)
        self._sent += len(symbols)
        return symbols

    def _read_channels(self, x: Array, lead: Array, opening: Opening) -> list[Reading]:
        """Read the frame that has opened in the first channel from each, as if it were alone."""
        readings = []
        for index, (slots, watch) in enumerate(zip(self._slots, self._watches, strict=True)):
            channel = _channel(x, index) if index else lead
            try:
                own = self._open_beside(channel, opening) if index else opening
                readings.append(self._demodulator.read(channel, own, slots, watch.effort()))
            except FrameLost as loss:
                raise FrameLost(f"{loss}" + f" in channel {index}" * (x.ndim > 1)) from None
            watch.saw(readings[-1].findings.error, readings[-1].findings.is_mended)
        return readings

    def _open_beside(self, x: Array, other: Opening) -> Opening:
        """Open the frame that another channel has opened at about this time."""
        opening = self._demodulator.open(x, other.start, other.lock[1])
        if opening is None:
            time = other.start - (_SKEW + 1) * self._sps
            near = x[: math.ceil(other.start + (frame.SYNC + 2 * _REACH) * self._sps)]
            if found := self._hunter.find(near, time, 2 * (_SKEW + 1)):
                opening = self._demodulator.open(x, time + found[0] * self._sps, found[1])
        if opening is None or opening.header != other.header:
            raise FrameLost("the same header was not received")
        return opening

    def _check_shape(self, header: Header) -> None:
        if (header.downlink, header.uplink) != self._shape:
            downlink, uplink = self._shape
            raise FrameError(
                f"the frames' slots have {header.downlink} downlink and {header.uplink} uplink "
                f"symbols, but the scenario's have {downlink} and {uplink}; give the --scheme, "
                "--n1 and --n2 that the recording was made with"
            )

    def _tag(self, header: Header, readings: list[Reading]) -> None:
        measurement = readings[0].measurement
        self.add_tag(self._sent, "slot", header.number * self._full_slots)
        found = {
            "number": header.number,
            "carrier_offset": measurement.carrier_offset,
            "clock_error_ppm": measurement.clock_error_ppm,
            "gain_db": measurement.gain_db,
            "noise_dbm": decibels(sum(r.measurement.noise for r in readings) / len(readings)),
        }
        self.add_tag(self._sent, "frame", found)

    def _tag_time(self, instant: float) -> None:
        sample, rate = math.floor(instant), self.inputs[0].sample_rate
        passed = [tag for tag in self._clock if tag.offset <= sample]
        del self._clock[: len(passed)]
        for tag in excerpt(passed, sample, rate=rate):
            if tag.key == "rx_time" and (exact := aged(tag, instant - sample, rate)):
                self._clock.insert(0, tag._replace(offset=sample))
                self.add_tag(self._sent, *exact[1:])

    def _pass_tags(self, before: float) -> None:
        while self._tags and self._tags[0].offset < before:
            if tag := untimed(self._tags.popleft(), self._sent):
                self.add_tag(*tag)


def _channel(x: Array, index: int) -> Array:
    return x if x.ndim == 1 else read_only(np.ascontiguousarray(x[:, index]))


def _joined(readings: list[Reading], header: Header) -> tuple[Array, int]:
    """Return the slots, each with one antenna's burst after another's, and how many are struck."""
    symbols = readings[0].symbols
    if len(readings) > 1:
        symbols = np.hstack([r.symbols.reshape(header.slots, -1) for r in readings]).ravel()
    marks = [r.findings.struck for r in readings if r.findings.struck is not None]
    if not marks:
        return symbols, 0
    struck = np.any(marks, axis=0)
    symbols.reshape(header.slots, -1)[struck] = np.nan
    return symbols, int(np.count_nonzero(struck))
