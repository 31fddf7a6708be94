"""The inside of an `Air`: the air's blocks and the devices' hardware errors, as a scenario asks."""

from collections.abc import Iterator

from ..blocks.analog.noise import AWGN
from ..runtime.model.block import Block
from ..runtime.model.wiring import HierarchicalBlock
from .air.channels import ArrayDownlinkChannel, ArrayUplinkChannel, DownlinkChannel, UplinkChannel
from .air.drift import CorrelatedFading
from .air.fading import RayleighFading, RicianFading
from .air.population import DeviceSelector, PathGain
from .device.hardware import CarrierOffset, ReciprocityMismatch, TimingOffset
from .own_channel import OwnChannel
from .settings.fields import Model, Settings


class BareAir(HierarchicalBlock):
    """An `Air` as `wire_air` gets it: the ports, and room for the blocks that may be tapped."""

    selector: Block
    fading: Block
    _own_fading: OwnChannel | None = None


def wire_air(air: BareAir, scheme: Model) -> None:
    scenario, antennas = scheme.scenario, scheme.antennas
    air.selector, path_gain = DeviceSelector(scenario.devices), PathGain(scenario.path_gains)
    air.connect(air["count"], air.selector, path_gain, air["path_gain"])
    if scheme.knows_number:
        air.connect(air.selector, air["device"])
    if air._own_fading:
        air.fading = air._own_fading.wire_fading(air, path_gain, air.selector)
    else:
        air.fading = fading = _fading(scenario, antennas)
        air.connect(path_gain, fading["path_gain"])
        if isinstance(fading, CorrelatedFading):
            air.connect(air["count"], fading["count"])
            air.connect(air.selector, fading["device"])

    def link(sent: str, blocks: list[Block], noise: str, heard: str) -> None:
        air.connect(air[sent], *blocks, AWGN(scenario.noise_power).named(noise), air[heard])
        air.connect(air["count"], blocks[-1]["count"])
        air.connect(air.fading, blocks[-1]["h"])

    if n1 := scheme.downlink_symbols:
        down = DownlinkChannel(n1) if antennas == 1 else ArrayDownlinkChannel(n1, antennas=antennas)
        link("beacon", [down], "device_noise", "downlink")
    n2 = scheme.uplink_symbols
    up = UplinkChannel(n2) if antennas == 1 else ArrayUplinkChannel(n2, antennas=antennas)
    link("uplink", [*_impairments(scheme), up], "coordinator_noise", "received")


def _fading(scenario: Settings, antennas: int) -> Block:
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
    if scenario.carrier_offset:
        # ĥ gives the phase at the middle of the downlink, and the uplink follows at once.
        delay = (scheme.downlink_symbols + 1) / 2
        yield CarrierOffset(symbols, offset=scenario.carrier_offset, delay=delay)
    if scenario.timing_offset:
        yield TimingOffset(symbols, offset=scenario.timing_offset)
    if scenario.phase_error_deg or scenario.gain_error_db:
        yield ReciprocityMismatch(
            symbols, phase_deg=scenario.phase_error_deg, gain_db=scenario.gain_error_db
        )
