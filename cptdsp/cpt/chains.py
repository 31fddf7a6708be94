"""The three parties of a slot, and the cell that joins two of them, as hierarchical blocks."""

from numpy.typing import ArrayLike

from ..runtime.block import Block
from ..runtime.wiring import HierarchicalBlock
from .activity import BernoulliActivity, FixedActivity, PoissonActivity, SequenceActivity
from .scenario import Scenario
from .scoring import EnergyMeter


class Device(HierarchicalBlock):
    """What each active device does: it hears the downlink, if any, and sends its pilot.

    One such block serves any number of devices, burst after burst.

    Ports: `path_gain` is the device's own β, and `downlink` its received burst, in schemes that
    have one; `uplink` is the burst that it sends, in √mW.
    """

    def __init__(self, scenario: Scenario, *, seed: int | None = None) -> None:
        listens = ["downlink"] if scenario.model.downlink_symbols else []
        super().__init__(["path_gain", *listens], ["uplink"], seed=seed)
        scenario.model.wire_device(self)


class Air(HierarchicalBlock):
    """The world between the radios: who is active, their fading, and each receiver's noise.

    Ports: in come `count`, the true K of each slot; `uplink`, the devices' bursts; and `beacon`,
    the coordinator's broadcast. Out go `received`, to the coordinator; and `path_gain` and
    `downlink`, to the devices. A scheme with no downlink has neither `beacon` nor `downlink`.
    """

    def __init__(self, scenario: Scenario, *, seed: int | None = None) -> None:
        inputs, outputs = ["count", "uplink"], ["received", "path_gain"]
        if scenario.model.downlink_symbols:
            inputs, outputs = [*inputs, "beacon"], [*outputs, "downlink"]
        super().__init__(inputs, outputs, seed=seed)
        scenario.model.wire_air(self)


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
    a NaN or infinite sample; `k_relaxed` is the estimate before rounding.
    """

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(["received"], ["k_hat", "k_relaxed"])
        scenario.model.wire_coordinator(self)


class Cell(HierarchicalBlock):
    """A source of all that the coordinator's receiver hears: traffic, beacon, air and devices.

    Ports: `received` is the uplink symbols, slot after slot; `count` is each slot's true K; and
    `energy`, if asked for, is what the devices sent in it.

    Args:
        activity: K for each slot, or a block that gives it. By default it is the scenario's
            traffic, for ever.

    Attributes:
        air, device: the parts, for `Flowgraph.place` or for tapping their ports.
    """

    def __init__(
        self,
        scenario: Scenario,
        activity: Block | ArrayLike | None = None,
        *,
        energy: bool = False,
        seed: int | None = None,
    ) -> None:
        super().__init__([], ["received", "count", *["energy"] * energy], seed=seed)
        if not isinstance(activity, Block):
            activity = traffic(scenario) if activity is None else SequenceActivity(activity)
        self.air = air = Air(scenario)
        self.device = device = Device(scenario)
        self.connect(activity, air["count"])
        self.connect(activity, self["count"])
        self.connect(air["path_gain"], device["path_gain"])
        if scenario.model.downlink_symbols:
            self.connect(Beacon(scenario), air["beacon"])
            self.connect(air["downlink"], device["downlink"])
        self.connect(device["uplink"], air["uplink"])
        self.connect(air["received"], self["received"])
        if energy:
            meter = EnergyMeter(scenario.model.uplink_symbols)
            self.connect(device["uplink"], meter, self["energy"])
            self.connect(activity, meter["count"])


def traffic(scenario: Scenario) -> Block:
    """Return the endless source of K that the scenario describes."""
    active, devices = scenario.active, scenario.devices
    if scenario.traffic == "bernoulli":
        return BernoulliActivity(active / devices, devices=devices)
    if scenario.traffic == "poisson":
        return PoissonActivity(active, devices=devices)
    return FixedActivity(int(active))
