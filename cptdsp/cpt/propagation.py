"""The inside of an `Air`: the air's blocks and the devices' hardware errors, as a scenario asks."""

from collections.abc import Iterator
from dataclasses import dataclass

from ..blocks.analog.noise import AWGN
from ..blocks.streams.arithmetic import MultiplyConstant
from ..runtime.model.block import Block, Endpoint
from ..runtime.model.wiring import HierarchicalBlock
from .air.channels import ArrayDownlinkChannel, ArrayUplinkChannel, DownlinkChannel, UplinkChannel
from .air.drift import CorrelatedFading
from .air.fading import RayleighFading, RicianFading
from .air.holding import HoldingSelector
from .air.population import DeviceSelector, PathGain
from .device.hardware import CarrierOffset, ReciprocityMismatch, TimingOffset
from .own_channel import OwnChannel
from .settings.derived import holds_devices
from .settings.fields import Model, Settings

Feed = Block | Endpoint


class BareAir(HierarchicalBlock):
    """An `Air` as `wire_air` gets it: the ports, and room for the blocks that may be tapped."""

    selector: Block
    fading: Block
    _own_fading: OwnChannel | None = None
    _schedule: Block | None = None


@dataclass
class Paths:
    """The paths between some active devices and a coordinator, inside the block `air`.

    Attributes:
        count, who: what gives K for each slot, and each active device's number.
    """

    air: HierarchicalBlock
    scheme: Model
    count: Feed
    who: Feed

    def fading(self, path_gain: Block) -> Block:
        """Return what gives their h."""
        self.air.connect(path_gain, (fading := _fading(self.scheme))["path_gain"])
        if isinstance(fading, CorrelatedFading):
            self.air.connect(self.count, fading["count"])
            self.air.connect(self.who, fading["device"])
        return fading

    def downlink(self, beacon: Feed, fading: Block) -> Block:
        """Return what gives each device's burst, before noise."""
        n1, antennas = self.scheme.downlink_symbols, self.scheme.antennas
        down = DownlinkChannel(n1) if antennas == 1 else ArrayDownlinkChannel(n1, antennas=antennas)
        return self._carry([beacon], down, fading)

    def uplink(self, bursts: Feed, fading: Block) -> Block:
        """Return what gives the sum at the coordinator, before noise."""
        n2, antennas = self.scheme.uplink_symbols, self.scheme.antennas
        up = UplinkChannel(n2) if antennas == 1 else ArrayUplinkChannel(n2, antennas=antennas)
        impairments = list(_impairments(self.scheme))
        for block in impairments:
            if block.inputs[1:]:
                self.air.connect(self.who, block["device"])
        return self._carry([bursts, *impairments], up, fading)

    def _carry(self, chain: list[Feed], channel: Block, fading: Block) -> Block:
        self.air.connect(*chain, channel)
        self.air.connect(self.count, channel["count"])
        self.air.connect(fading, channel["h"])
        return channel


def wire_air(air: BareAir, scheme: Model) -> None:
    scenario = scheme.scenario
    air.selector, path_gain = air._schedule or selector(scenario), PathGain(scenario.path_gains)
    chooser = air["schedule" if air._schedule else "count"]
    air.connect(chooser, air.selector, path_gain, air["path_gain"])
    if scheme.knows_number:
        air.connect(air.selector, air["device"])
    paths = Paths(air, scheme, air["count"], air.selector)
    if air._own_fading:
        air.fading = air._own_fading.wire_fading(air, path_gain, air.selector)
    else:
        air.fading = paths.fading(path_gain)
    if scheme.downlink_symbols:
        noise = AWGN(scenario.noise_power).named("device_noise")
        air.connect(paths.downlink(air["beacon"], air.fading), noise, air["downlink"])
    noise = AWGN(scenario.noise_power).named("coordinator_noise")
    air.connect(paths.uplink(air["uplink"], air.fading), noise, air["received"])


def selector(scenario: Settings) -> Block:
    """Return the block that says which devices are active."""
    if holds_devices(scenario):
        return HoldingSelector(scenario.devices, hold_slots=scenario.hold_slots)
    return DeviceSelector(scenario.devices)


def _fading(scheme: Model) -> Block:
    scenario, antennas = scheme.scenario, scheme.antennas
    factor = scenario.rician_factor
    if correlation := scenario.fading_correlation:
        return CorrelatedFading(
            correlation,
            devices=scenario.devices,
            rician_factor=factor,
            phase_drifts=True,
            antennas=antennas,
        )
    return RicianFading(factor, antennas=antennas) if factor or antennas > 1 else RayleighFading()


def _impairments(scheme: Model) -> Iterator[Block]:
    """These act in the air, so that the transmit power is measured before them."""
    scenario, symbols = scheme.scenario, scheme.uplink_symbols
    devices = scenario.devices if scenario.hardware == "per-device" else None
    if scenario.carrier_offset:
        # ĥ gives the phase at the middle of the downlink, and the uplink follows at once.
        delay = (scheme.downlink_symbols + 1) / 2
        yield CarrierOffset(symbols, offset=scenario.carrier_offset, delay=delay, devices=devices)
    if scenario.timing_offset:
        yield TimingOffset(symbols, offset=scenario.timing_offset, devices=devices)
    if scenario.phase_error_deg or scenario.gain_error_db:
        yield ReciprocityMismatch(
            symbols,
            phase_deg=scenario.phase_error_deg,
            gain_db=scenario.gain_error_db,
            devices=devices,
        )
    if scenario.common_gain_db:
        yield MultiplyConstant(10 ** (scenario.common_gain_db / 20))
