"""The three parties of a slot, and the cell that joins two of them, as hierarchical blocks."""

from numpy.typing import ArrayLike

from ..runtime.errors import ParameterError
from ..runtime.model.block import Block
from ..runtime.model.wiring import HierarchicalBlock
from .air.traffic import SequenceActivity, traffic
from .device.hardware import PeakLimiter
from .neighbor import Neighbor
from .own_channel import OwnChannel
from .propagation import BareAir
from .scenario import Scenario
from .score import EnergyMeter


class Device(HierarchicalBlock):
    """What each active device does: it hears the downlink, if any, and sends its pilot.

    One such block serves any number of devices, burst after burst.

    Ports: `path_gain` is the device's own β, and `downlink` its received burst, in schemes that
    have one; `device` is its number, if the scheme `knows_number`; `uplink` is the burst that it
    sends, in √mW.
    """

    def __init__(self, scenario: Scenario, *, seed: int | None = None) -> None:
        scheme = scenario.model
        inputs = ["path_gain", "downlink"] if scheme.downlink_symbols else ["path_gain"]
        inputs += ["device"] * scheme.knows_number
        super().__init__(inputs, ["uplink"], seed=seed)
        if scenario.peak_power_dbm is None:
            scheme.wire_device(self)
            return
        # The limit stands after whatever a scheme wires, so that none can get around it.
        ideal = HierarchicalBlock(inputs, ["uplink"]).named("ideal")
        scheme.wire_device(ideal)
        for name in inputs:
            self.connect(self[name], ideal[name])
        limiter = PeakLimiter(
            scheme.uplink_symbols, peak_power=10 ** (scenario.peak_power_dbm / 10)
        )
        self.connect(ideal, limiter, self["uplink"])


class Air(BareAir):
    """The world between the radios: who is active, their fading, and each receiver's noise.

    A neighbouring cell, if the scenario has one, is inside it with all its devices.

    Ports: in come `count`, the true K of each slot; `uplink`, the devices' bursts; and `beacon`,
    the coordinator's broadcast. Out go `received`, to the coordinator; and `path_gain` and
    `downlink`, to the devices. A scheme with no downlink has neither `beacon` nor `downlink`.
    With M antennas, a slot of `beacon` or `received` is M bursts, one antenna after the other.
    If the scheme `knows_number`, `device` gives each active device its own.

    Args:
        channel: a block of your own. One with an input `path_gain`, like `RayleighFading`, takes
            the fading's place in both directions; it may also have the inputs `count` and
            `device`, like `CorrelatedFading`. One on complex samples acts on `received`, noise
            included.

    Attributes:
        selector, fading: the blocks that give each active device's number and its h, for tapping.
    """

    def __init__(
        self, scenario: Scenario, *, channel: Block | None = None, seed: int | None = None
    ) -> None:
        inputs, outputs = ["count", "uplink"], ["received", "path_gain"]
        if scenario.model.downlink_symbols:
            inputs, outputs = [*inputs, "beacon"], [*outputs, "downlink"]
        outputs += ["device"] * scenario.model.knows_number
        super().__init__(inputs, outputs, seed=seed)
        own = None if channel is None else OwnChannel(channel, scenario.model.antennas)
        if own and own.gain_input:
            if scenario.fading_correlation:
                raise ParameterError(
                    "your channel takes the fading's place, so fading_correlation has no effect; "
                    "leave it out"
                )
            self._own_fading = own
        scenario.model.wire_air(self)
        if scenario.neighbor_distance_m is not None:
            beacon = Beacon(scenario) if scenario.model.downlink_symbols else None
            Neighbor(scenario.model, lambda: Device(scenario), beacon).join(self)
        if own and not own.gain_input:
            own.wire_samples(self)
        if own and own.block not in self._blocks:
            raise ParameterError(
                f"{scenario.scheme} wires its own air, which has no place for your channel"
            )


class Beacon(HierarchicalBlock):
    """The coordinator's transmitter: the downlink pilot, slot after slot, on the port `out`."""

    def __init__(self, scenario: Scenario) -> None:
        super().__init__([], ["out"])
        scenario.model.wire_beacon(self)


class Coordinator(HierarchicalBlock):
    """The coordinator's receiver: from the uplink symbols of each slot to its K.

    >>> scenario = Scenario(rx_power_dbm=-90)
    >>> received, count = Cell(scenario, [0, 3, 7], seed=1)(12)
    >>> k_hat, k_relaxed = Coordinator(scenario)(received)
    >>> k_hat
    array([0, 3, 7], dtype=int32)

    Ports: `received` takes the symbols, in √mW; `k_hat` is the detected K, or −1 for a slot with
    a NaN or infinite sample; `k_relaxed` is the estimate before rounding. With the rounding
    "track", `probability` can be asked for: the chance that `k_hat` is right.
    """

    def __init__(self, scenario: Scenario, *, probability: bool = False) -> None:
        if probability and scenario.rounding != "track":
            raise ParameterError("only the tracker gives a probability; set rounding to track")
        super().__init__(["received"], ["k_hat", "k_relaxed", *["probability"] * probability])
        scenario.model.wire_coordinator(self)


class Cell(HierarchicalBlock):
    """A source of all that the coordinator's receiver hears: traffic, beacon, air and devices.

    Ports: `received` is the uplink symbols, slot after slot; `count` is each slot's true K; and
    `energy`, if asked for, is what the devices sent in it.

    Args:
        activity: K for each slot, or a block that gives it. By default it is the scenario's
            traffic, for ever.
        channel: a block of your own, as for `Air`.

    Attributes:
        air, device: the parts, for `Flowgraph.place` or for tapping their ports.
    """

    air: Air
    device: Device

    def __init__(
        self,
        scenario: Scenario,
        activity: Block | ArrayLike | None = None,
        *,
        energy: bool = False,
        channel: Block | None = None,
        seed: int | None = None,
    ) -> None:
        super().__init__([], ["received", "count", *["energy"] * energy], seed=seed)
        if not isinstance(activity, Block):
            activity = traffic(scenario) if activity is None else SequenceActivity(activity)
        self.air = air = Air(scenario, channel=channel)
        self.device = device = Device(scenario)
        self.connect(activity, air["count"])
        self.connect(activity, self["count"])
        for port in device.inputs:
            self.connect(air[port.name], device[port.name])
        if scenario.model.downlink_symbols:
            self.connect(Beacon(scenario), air["beacon"])
        self.connect(device["uplink"], air["uplink"])
        self.connect(air["received"], self["received"])
        if energy:
            self._meter = meter = EnergyMeter(scenario.model.uplink_symbols)
            self.connect(device["uplink"], meter, self["energy"])
            self.connect(activity, meter["count"])
