"""The three parties of a slot, and the cell that joins two of them, as hierarchical blocks."""

import numpy as np
from numpy.typing import ArrayLike

from ..blocks.streams.arithmetic import MultiplyConstant
from ..blocks.streams.conversion import Convert
from ..runtime.errors import ParameterError
from ..runtime.model.block import Block
from ..runtime.model.wiring import HierarchicalBlock
from .air.traffic import SequenceActivity, traffic
from .calibration import Calibration, checked_calibration
from .device.correction import GainCorrector
from .device.hardware import PeakLimiter
from .neighbor import Neighbor
from .own_channel import OwnChannel
from .propagation import BareAir
from .rescaling import Rescaler
from .scenario import Scenario
from .score import EnergyMeter
from .settings.derived import behind_calibration, uncalibrated


class Device(HierarchicalBlock):
    """What each active device does: it hears the downlink, if any, and sends its pilot.

    One such block serves any number of devices, burst after burst.

    Ports: `path_gain` is the device's own β, and `downlink` its received burst, in schemes that
    have one; `device` is its number, if the scheme `knows_number` or `calibrate` is "devices";
    `uplink` is the burst that it sends, in √mW.

    Args:
        calibration: the feedback from `experiments.calibrate`, if `calibrate` is "devices".
    """

    def __init__(
        self, scenario: Scenario, *, calibration: Calibration | None = None, seed: int | None = None
    ) -> None:
        scheme = scenario.model
        inputs = ["path_gain", "downlink"] if scheme.downlink_symbols else ["path_gain"]
        inputs += ["device"] * scheme.knows_number
        is_corrected = scenario.calibrate == "devices"
        number = ["device"] * (is_corrected and not scheme.knows_number)
        super().__init__([*inputs, *number], ["uplink"], seed=seed)
        if scenario.peak_power_dbm is None:
            scheme.wire_device(self)
        else:
            ideal = HierarchicalBlock(inputs, ["uplink"]).named("ideal")
            scheme.wire_device(ideal)
            for name in inputs:
                self.connect(self[name], ideal[name])
            self.connect(ideal, self["uplink"])
        if is_corrected or calibration is not None:
            corrections = checked_calibration(scenario, calibration).corrections
            if corrections is not None:
                self._append(corrector := GainCorrector(scheme.uplink_symbols, corrections))
                self.connect(self["device"], corrector["device"])
        # The limit stands last, so that no scheme or correction can get around it.
        if scenario.peak_power_dbm is not None:
            peak_power = 10 ** (scenario.peak_power_dbm / 10)
            self._append(PeakLimiter(scheme.uplink_symbols, peak_power=peak_power))

    def _append(self, block: Block) -> None:
        if (so_far := self._feeder.pop(self["uplink"], None)) is not None:
            self.connect(so_far, block, self["uplink"])


class Air(BareAir):
    """The world between the radios: who is active, their fading, and each receiver's noise.

    A neighbouring cell, if the scenario has one, is inside it with all its devices.

    Ports: in come `count`, the true K of each slot; `uplink`, the devices' bursts; and `beacon`,
    the coordinator's broadcast. Out go `received`, to the coordinator; and `path_gain` and
    `downlink`, to the devices. A scheme with no downlink has neither `beacon` nor `downlink`.
    With M antennas, a slot of `beacon` or `received` is M bursts, one antenna after the other.
    If a `Device` takes its number, `device` gives each active one its own.

    Args:
        channel: a block of your own. One with an input `path_gain`, like `RayleighFading`, takes
            the fading's place in both directions; it may also have the inputs `count` and
            `device`, like `CorrelatedFading`. One on complex samples acts on `received`, noise
            included.
        scheduled: the coordinator says who sends, with K numbers a slot on the input `schedule`.

    Attributes:
        selector, fading: the blocks that give each active device's number and its h, for tapping.
    """

    def __init__(
        self,
        scenario: Scenario,
        *,
        channel: Block | None = None,
        scheduled: bool = False,
        seed: int | None = None,
    ) -> None:
        inputs, outputs = ["count", "uplink"], ["received", "path_gain"]
        if scenario.model.downlink_symbols:
            inputs, outputs = [*inputs, "beacon"], [*outputs, "downlink"]
        is_corrected = scenario.calibrate == "devices"
        outputs += ["device"] * (scenario.model.knows_number or is_corrected)
        super().__init__([*inputs, *["schedule"] * scheduled], outputs, seed=seed)
        self._schedule = Convert(np.int32).named("schedule") if scheduled else None
        own = None if channel is None else OwnChannel(channel, scenario.model.antennas)
        if own and own.gain_input:
            if scenario.fading_correlation:
                raise ParameterError(
                    "your channel takes the fading's place, so fading_correlation has no effect; "
                    "leave it out"
                )
            self._own_fading = own
        scenario.model.wire_air(self)
        selector = getattr(self, "selector", None)
        if (scheduled and selector is not self._schedule) or (is_corrected and selector is None):
            raise ParameterError(
                f"{scenario.scheme} wires its own air, in which the coordinator cannot call on "
                "devices; build on Scheme.wire_air, or set calibrate to blind"
            )
        if is_corrected and not scenario.model.knows_number:
            self.connect(self.selector, self["device"])
        if scenario.neighbor_distance_m is not None:
            beacon = Beacon(scenario) if scenario.model.downlink_symbols else None
            theirs = uncalibrated(scenario)
            Neighbor(scenario.model, lambda: Device(theirs), beacon).join(self)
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

    Args:
        calibration: from `experiments.calibrate`. Without one, a scenario whose `calibrate` is
            "blind" holds its first `training_slots` back, and learns from those.
    """

    def __init__(
        self,
        scenario: Scenario,
        *,
        probability: bool = False,
        calibration: Calibration | None = None,
    ) -> None:
        if probability and scenario.rounding != "track":
            raise ParameterError("only the tracker gives a probability; set rounding to track")
        super().__init__(["received"], ["k_hat", "k_relaxed", *["probability"] * probability])
        behind_calibration(scenario).model.wire_coordinator(self)
        for front in rescaling(scenario, calibration):
            # Spliced in afterwards, so that the scheme's blocks keep their paths.
            readers = [port for port, feed in self._feeder.items() if feed == self["received"]]
            self.connect(self["received"], front)
            self._feeder.update(dict.fromkeys(readers, front["out"]))


def rescaling(scenario: Scenario, calibration: Calibration | None) -> list[Block]:
    """Return the block, if any is needed, that puts the scale of the received symbols right."""
    if calibration is None:
        return [Rescaler(scenario)] if scenario.calibrate == "blind" else []
    is_blind = checked_calibration(scenario, calibration).method == "blind"
    return [MultiplyConstant(calibration.scale)] if is_blind and calibration.scale != 1 else []


class Cell(HierarchicalBlock):
    """A source of all that the coordinator's receiver hears: traffic, beacon, air and devices.

    Ports: `received` is the uplink symbols, slot after slot; `count` is each slot's true K; and
    `energy`, if asked for, is what the devices sent in it.

    Args:
        activity: K for each slot, or a block that gives it. By default it is the scenario's
            traffic, for ever.
        channel, scheduled: as for `Air`.
        calibration: as for `Device`.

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
        calibration: Calibration | None = None,
        scheduled: bool = False,
        seed: int | None = None,
    ) -> None:
        outputs = ["received", "count", *["energy"] * energy]
        super().__init__(["schedule"] * scheduled, outputs, seed=seed)
        if not isinstance(activity, Block):
            activity = traffic(scenario) if activity is None else SequenceActivity(activity)
        self.air = air = Air(scenario, channel=channel, scheduled=scheduled)
        self.device = device = Device(scenario, calibration=calibration)
        self.connect(activity, air["count"])
        self.connect(activity, self["count"])
        for port in device.inputs:
            self.connect(air[port.name], device[port.name])
        if scenario.model.downlink_symbols:
            self.connect(Beacon(scenario), air["beacon"])
        self.connect(device["uplink"], air["uplink"])
        self.connect(air["received"], self["received"])
        if scheduled:
            self.connect(self["schedule"], air["schedule"])
        if energy:
            self._meter = meter = EnergyMeter(scenario.model.uplink_symbols)
            self.connect(device["uplink"], meter, self["energy"])
            self.connect(activity, meter["count"])
