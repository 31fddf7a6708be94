"""The transmit side: slots into frames, and frames into the waveform at the coordinator."""

import math

import numpy as np

from ...blocks.analog.noise import NoiseSource
from ...blocks.digital.pulses import MatchedFilter, PulseShaper
from ...blocks.filters.resampling import Resampler
from ...blocks.streams.arithmetic import Add, Multiply, MultiplyConstant
from ...blocks.streams.flow import Skip
from ...runtime.arrays import Array
from ...runtime.model.block import Block
from ...runtime.model.parameters import real
from ...runtime.model.ports import Port
from ...runtime.model.tags import Tag, untimed
from ...runtime.model.wiring import HierarchicalBlock
from ..settings.fields import Settings
from . import frame
from .frame import PULSE_SPAN, ROLLOFF, Header

# At this SNR a frame's bursts measure the gain to 0.35 %.
_REFERENCE_SNR_DB = 21


def default_reference_dbm(scenario: Settings, slot_power_dbm: float = -math.inf) -> float:
    """Return a level well above the noise, and not under the slots' own.

    A larger K needs a finer gain, and a converter that is set for strong slots has coarse steps.
    """
    wanted = max(scenario.noise_dbm + _REFERENCE_SNR_DB, scenario.rx_power_dbm, slot_power_dbm + 3)
    return float(round(wanted))


class FrameTransmitter(HierarchicalBlock):
    """Turns the slots that a coordinator hears into the framed waveform that its radio sees.

    Uplink symbols keep their value, noise included. Around them go the reference bursts, the
    downlink's room and white noise at the scenario's level, and all is shaped by root-raised-cosine
    pulses of unit energy. The last frame holds however many slots are left.

    Ports: `in` takes a `Cell`'s received symbols, and `out` gives samples, both in √mW. With M
    antennas a sample is a vector of M, and each channel has its own frames and noise.

    Args:
        scenario: gives the slot's downlink and uplink lengths, and the noise.
        samples_per_symbol: from 2 to 2048, whole or not.
        reference_dbm: the power at which the reference bursts arrive. By default it is 21 dB over
            the noise, or the scenario's `rx_power_dbm` if that is more.
        seed: for the noise; by default it comes from the graph's seed.

    >>> from cptdsp import cpt
    >>> from cptdsp.testing import run_block
    >>> waveform = run_block(FrameTransmitter(cpt.Scenario(), 2), np.zeros(4 * 1000)).data
    >>> len(waveform) // 2  # 1000 slots of 6 symbols, the frame around them, and the pulse's tails
    6544
    """

    def __init__(
        self,
        scenario: Settings,
        samples_per_symbol: float,
        *,
        reference_dbm: float | None = None,
        seed: int | None = None,
    ) -> None:
        super().__init__(seed=seed)
        sps = frame.checked_rate(samples_per_symbol)
        level = default_reference_dbm(scenario) if reference_dbm is None else reference_dbm
        limit = frame.REFERENCE_LIMIT_DBM
        level = round(real("reference_dbm", level, at_least=-limit, at_most=limit), 2)
        shape, antennas = frame.slot_shape(scenario), scenario.model.antennas
        if antennas == 1:
            _wire_channel(self, scenario, sps, Framer(*shape, level))
            return
        split, join = _ByAntenna(antennas, shape[1]), _AsChannels(antennas)
        self.connect(self["in"], split)
        self.connect(join, self["out"])
        for name in map(str, range(antennas)):
            channel = HierarchicalBlock().named(f"channel{name}")
            _wire_channel(channel, scenario, sps, Framer(*shape, level))
            self.connect(split[name], channel, join[name])


def _wire_channel(whole: HierarchicalBlock, scenario: Settings, sps: float, framer: Block) -> None:
    whole_sps = math.ceil(sps)
    noise = NoiseSource(10 ** (scenario.noise_dbm / 10))

    # The slots bring their own noise, so the white noise's share of those symbols is taken
    # out. The sum is white still, and a receiver gets the very slots of a symbol-level run.
    matched = MatchedFilter(whole_sps, rolloff=ROLLOFF, span=PULSE_SPAN, decimation=whole_sps)
    share, symbols, samples = Multiply(), Add(), Add()
    whole.connect(whole["in"], framer["out"], symbols["a"])
    whole.connect(framer["cancel"], share["a"])
    whole.connect(noise, matched, Skip(PULSE_SPAN), share["b"], symbols["b"])
    shaper = PulseShaper(whole_sps, rolloff=ROLLOFF, span=PULSE_SPAN)
    whole.connect(symbols, shaper, samples["a"])
    whole.connect(noise, samples["b"])

    ratio = sps / whole_sps
    to_rate = [Resampler(ratio), MultiplyConstant(ratio**-0.5)] if ratio < 1 else []
    whole.connect(samples, *to_rate, whole["out"])


class _ByAntenna(Block):
    """Gives each antenna's bursts a port of their own."""

    def __init__(self, antennas: int, uplink: int) -> None:
        self.inputs = (Port("in", items=antennas * uplink),)
        self.outputs = [Port(str(antenna), items=uplink) for antenna in range(antennas)]
        self._slot = antennas, uplink

    def work(self, x: Array) -> tuple[Array, ...]:
        return tuple(bursts.ravel() for bursts in x.reshape(-1, *self._slot).swapaxes(0, 1))


class _AsChannels(Block):
    """Makes a vector of one sample from each input. Their tags are alike, so it keeps one set."""

    moves_own_tags = True

    def __init__(self, channels: int) -> None:
        self.inputs = [Port(str(channel)) for channel in range(channels)]
        self.outputs = (Port("out", shape=(channels,)),)

    def work(self, *channels: Array) -> Array:
        for tag in self.input_tags[0]:
            self.add_tag(*tag)
        return np.column_stack(channels)


class Framer(Block):
    """Gathers slots into frames of symbols. `cancel` is −1 at the uplink symbols, and else 0.

    A full frame waits for one more slot, since its header says whether it is the last.
    """

    outputs = (Port("out", items=None), Port("cancel", items=None))
    moves_own_tags = True

    def __init__(self, downlink: int, uplink: int, reference_dbm: float) -> None:
        self.inputs = (Port("in", items=uplink),)
        self._header = Header(
            False, 0, frame.full_slots(downlink + uplink), downlink, uplink, reference_dbm
        )
        self._full = frame.layout(self._header.slots, downlink, uplink)

    def reset(self) -> None:
        self._held: list[Array] = []
        self._tags: list[Tag] = []
        self._count = self._frames = self._sent = 0

    def work(self, x: Array) -> tuple[Array, Array] | None:
        self._held.append(x)
        self._count += len(x)
        self._tags += self._own_tags()
        size = len(self._full.uplink)
        ready = (self._count - 1) // size * size
        if not ready:
            return None
        held = np.concatenate(self._held)
        self._held, self._count = [held[ready:]], self._count - ready
        frames = [self._frame(part, last=False) for part in held[:ready].reshape(-1, size)]
        symbols, cancel = np.concatenate(frames, axis=1)
        return symbols, cancel

    def flush(self) -> tuple[Array, Array] | None:
        if not self._count:
            return None
        # Silence at the end lets the last pulses out of the filter.
        last = self._frame(np.concatenate(self._held), last=True)
        symbols, cancel = np.pad(last, ((0, 0), (0, PULSE_SPAN)))
        for tag in (*self._tags, *self._own_tags()):
            self.add_tag(self._sent + PULSE_SPAN, *tag[1:])
        return symbols, cancel

    def _own_tags(self) -> list[Tag]:
        # Within a frame the slots' symbols do not come evenly, so their rate and time end here.
        return [kept for tag in self.input_tags[0] if (kept := untimed(tag, tag.offset))]

    def _frame(self, uplink: Array, last: bool) -> Array:
        header = self._header._replace(
            last=last, number=self._frames % frame.NUMBERS, slots=len(uplink) // self._header.uplink
        )
        places = frame.layout(header.slots, header.downlink, header.uplink)
        both = np.zeros((2, places.length), np.complex64)
        both[0], both[1, places.uplink] = frame.assemble(header, uplink), -1
        first = self._frames * len(self._full.uplink)
        while self._tags and self._tags[0].offset < first + len(uplink):
            offset, key, value = self._tags.pop(0)
            self.add_tag(self._sent + places.uplink[offset - first], key, value)
        self._frames += 1
        self._sent += places.length
        return both
