"""A second cell beside ours, whose slots are in step with ours."""

from collections.abc import Callable

import numpy as np

from .. import random
from ..blocks.analog.noise import AWGN
from ..blocks.streams.arithmetic import Add, Multiply
from ..runtime.arrays import Array
from ..runtime.errors import ParameterError
from ..runtime.kernels.jit import kernel
from ..runtime.model.block import Block
from ..runtime.model.compiled import Arguments, KernelBlock, Random
from ..runtime.model.wiring import HierarchicalBlock
from .air.population import PathGain
from .air.traffic import traffic
from .device.hardware import PeakLimiter
from .device.power_control import StatisticalPowerControl
from .propagation import BareAir, Feed, Paths, selector
from .settings.fields import Model, cross_gains
from .signals.pilots import PilotSource, orthogonal_pilots

_TRIAL_SYMBOLS = 1 << 14


def check_neighbor(scheme: Model) -> None:
    """Refuse a neighbour for whom no orthogonal pilots are left."""
    scenario = scheme.scenario
    if scenario.neighbor_sends != "other-pilots":
        return
    # Antennas that have a downlink each take a pilot in both directions.
    needed = 2 * scheme.antennas if scheme.downlink_symbols else 2
    if min(scheme.downlink_symbols or needed, scheme.uplink_symbols) < needed:
        raise ParameterError(
            f"the two cells need {needed} orthogonal pilots, so each pilot must have at least "
            f"{needed} symbols; raise n1 or n2, or change neighbor_sends"
        )
    orthogonal_pilots(scheme.uplink_symbols, scenario.pilot, antennas=2)


class Neighbor(HierarchicalBlock):
    """Our own cell turned by half a turn, with traffic, fading and noise of its own.

    Ports: `received` is what its devices add at our coordinator. If the two downlinks come at
    once, it takes our `count`, `device` numbers and `beacon`, and `downlink` is what its beacon
    adds at our devices.

    Args:
        make_device, beacon: its own `Device` and `Beacon`, for when it sends pilots.
    """

    def __init__(
        self, scheme: Model, make_device: Callable[[], Block], beacon: Block | None
    ) -> None:
        scenario, sends = scheme.scenario, scheme.scenario.neighbor_sends
        at_once = beacon is not None and sends in ("same-pilots", "other-pilots")
        super().__init__(
            ["count", "device", "beacon"] * at_once, ["received", *["downlink"] * at_once]
        )
        self._shifts = sends == "other-pilots"
        if self._shifts:
            _check_orthogonal(scheme, make_device())
        device = _DataSender(scheme) if sends == "data" else make_device()
        across, n1 = cross_gains(scenario), scheme.downlink_symbols
        count = traffic(scenario)
        theirs = Paths(self, scheme, count, self._fed(selector(scenario), count))
        path_gain = self._fed(PathGain(scenario.path_gains), theirs.who)
        # Through this product `path_gain` has a reader, even if the devices have no use for it.
        weakening = self._fed(PathGain(across / scenario.path_gains), theirs.who)
        to_us = theirs.fading(self._fed(Multiply(), path_gain, weakening))
        self.connect(path_gain, device["path_gain"])
        if any(port.name == "device" for port in device.inputs):
            self.connect(theirs.who, device["device"])

        if beacon is not None and sends != "data":
            heard = theirs.downlink(beacon, theirs.fading(path_gain))
            if at_once:
                # Its devices hear our beacon over the very paths by which they reach us.
                stray = theirs.downlink(self["beacon"], to_us)
                heard = self._fed(Add(), heard, self._shifted(stray, n1, back=True))
                ours = Paths(self, scheme, self["count"], self["device"])
                to_them = ours.fading(self._fed(PathGain(across), ours.who))
                self.connect(self._shifted(ours.downlink(beacon, to_them), n1), self["downlink"])
            self.connect(heard, AWGN(scenario.noise_power), device["downlink"])

        sent = self._shifted(device, scheme.uplink_symbols)
        self.connect(theirs.uplink(sent, to_us), self["received"])

    def join(self, air: BareAir) -> None:
        """Add this cell's signals to whatever a scheme has wired in an air."""
        if self.inputs and not hasattr(air, "selector"):
            raise ParameterError(
                "the scheme wires its own air, and a neighbour's downlink must know who is active "
                "in it; set air.selector in wire_air"
            )
        for port in self.inputs:
            air.connect(air.selector if port.name == "device" else air[port.name], self[port.name])
        for port in self.outputs:
            air.connect(air._feeder.pop(air[port.name]), both := Add(), air[port.name])
            air.connect(self[port.name], both["b"])

    def _fed(self, block: Block, *feeds: Feed) -> Block:
        for feed, port in zip(feeds, block.inputs, strict=True):
            self.connect(feed, block[port.name])
        return block

    def _shifted(self, bursts: Block, symbols: int, *, back: bool = False) -> Block:
        """For other pilots, move bursts by half the band, where they are orthogonal to ours."""
        if not self._shifts:
            return bursts
        tone = _half_band_tone(symbols)
        return self._fed(Multiply(), bursts, PilotSource(symbols, tone.conj() if back else tone))


def _half_band_tone(symbols: int) -> Array:
    return np.exp(2j * np.pi * (symbols // 2) * np.arange(symbols) / symbols)


def _check_orthogonal(scheme: Model, device: Block) -> None:
    """Try a device on many channels, as only its bursts tell which pilots a scheme takes up."""
    scenario, n1, n2 = scheme.scenario, scheme.downlink_symbols, scheme.uplink_symbols
    trials = int(np.clip(_TRIAL_SYMBOLS // max(n1, n2), 8, 256))
    who = np.arange(trials) * scenario.devices // trials
    gains = scenario.path_gains[who]
    heard = np.repeat(np.sqrt(gains * scenario.dl_power), n1)
    heard = heard * random.gaussian(np.uint64(0), 0, trials * n1)
    given = {"path_gain": gains, "downlink": heard, "device": who}
    bursts = np.reshape(device(*(given[port.name] for port in device.inputs)), (trials, n2))
    sizes = np.linalg.norm(bursts.astype(complex), axis=1)
    overlaps = abs(bursts.conj() @ (bursts * _half_band_tone(n2)).T)
    if (overlaps > 1e-3 * np.outer(sizes, sizes)).any():
        raise ParameterError(
            "these devices' bursts leave no orthogonal pilots for a neighbour; "
            "set neighbor_sends to same-pilots, same-uplink or data"
        )


class _DataSender(HierarchicalBlock):
    """Devices that send random QPSK symbols at the power p̄/β, as far as their limit allows."""

    def __init__(self, scheme: Model) -> None:
        super().__init__(["path_gain"], ["uplink"])
        scenario, symbols = scheme.scenario, scheme.uplink_symbols
        stages: list[Block] = [StatisticalPowerControl(symbols, rx_power=scenario.rx_power)]
        if scenario.peak_power_dbm is not None:
            stages.append(PeakLimiter(symbols, peak_power=10 ** (scenario.peak_power_dbm / 10)))
        self.connect(_RandomSymbols(), *stages, self["uplink"])
        self.connect(self["path_gain"], stages[0]["path_gain"])


class _RandomSymbols(KernelBlock, Random):
    inputs = ()

    def arguments(self) -> Arguments:
        return self.key, np.array([1, 1j, -1, -1j], np.complex64)

    @kernel
    def kernel(position: int, key: np.uint64, points: Array, out: Array) -> None:
        for n, symbol in enumerate(random.integers(key, position, len(out), 4)):
            out[n] = points[symbol]
