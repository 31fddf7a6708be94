"""The slot in which devices are named: a downlink and a count, if wanted, and then signatures."""

import functools
import math
from typing import NamedTuple

import numpy as np

from ... import random
from ...blocks.streams.arithmetic import Add
from ...runtime.arrays import Array, read_only
from ...runtime.errors import ParameterError
from ...runtime.model.block import Block
from ...runtime.model.wiring import HierarchicalBlock
from ..device.downlink import DownlinkEstimator
from ..device.power_control import CappedPowerControl, StatisticalPowerControl
from ..device.pre_rotator import PhasePreRotator
from ..device.signature import SignatureMapper
from ..laws.channel_power import FadingLaw
from ..settings.fields import Settings
from ..signals.picking import PickSymbols
from ..signals.pilots import check_signatures
from .base import Scheme

# Stored recordings rest on these signatures, so the key can never change.
_SIGNATURE_KEY = np.uint64(0x435054)


class Arm(NamedTuple):
    """How a slot of `symbols` is spent.

    Attributes:
        counter: the scheme that counts first, if any.
        capped: the share of channels too weak to invert; None if the devices invert none.
        signatures: a user's own.
    """

    symbols: int
    counter: Scheme | None
    capped: float | None
    signatures: Array | None


class SignatureScheme(Scheme):
    """A device's burst is the counter's pilot, if there is one, and then its own signature.

    Whatever share of the T symbols the downlink and the count take, a device spends T · p̄/β on
    average: the signature gets all the energy that the count leaves.
    """

    coherent = False
    knows_number = True

    def __init__(self, scenario: Settings, arm: Arm) -> None:
        super().__init__(scenario)
        self.arm, self.counter = arm, arm.counter
        vars(self)["name"] = "identification"

    def __reduce__(self) -> tuple[object, ...]:
        return getattr, (self.scenario, "model")

    @property
    def downlink_symbols(self) -> int:
        is_heard = self.arm.capped is not None or (self.counter and self.counter.downlink_symbols)
        return self.scenario.n1 if is_heard else 0

    @property
    def count_symbols(self) -> int:
        return self.counter.uplink_symbols if self.counter else 0

    @property
    def signature_symbols(self) -> int:
        return self.uplink_symbols - self.count_symbols

    @property
    def uplink_symbols(self) -> int:
        return self.arm.symbols - self.downlink_symbols

    @functools.cached_property
    def signatures(self) -> Array:
        """A row for each device: by default of random phases, which are the same for every seed."""
        devices, symbols = self.scenario.devices, self.signature_symbols
        if self.arm.signatures is not None:
            return read_only(check_signatures(self.arm.signatures.reshape(devices, symbols)))
        turns = [random.uniform(_SIGNATURE_KEY, 0, devices, n) for n in range(symbols)]
        return read_only(np.exp(2j * np.pi * np.array(turns).T))

    @functools.cached_property
    def arrival_power(self) -> float:
        """A signature's power on arrival, in mW: ρ if the channel is inverted, or else its mean."""
        energy = self.scenario.rx_power * (self.arm.symbols - self.count_symbols)
        if self.arm.capped is None:
            return energy / self.signature_symbols
        floor = self._law.quantile(self.arm.capped)
        cost = self.arm.capped / floor + self._law.mean(np.reciprocal, above=floor)
        return energy / self.signature_symbols / cost

    @property
    def _law(self) -> FadingLaw:
        return FadingLaw(self.scenario.rician_factor)

    @property
    def slope(self) -> float:
        return math.nan

    def check(self) -> None:
        devices, symbols = self.scenario.devices, self.signature_symbols
        if symbols < 1:
            raise ParameterError(
                f"the downlink and the count take {self.arm.symbols - symbols} symbols, so symbols "
                f"must be more than that, not {self.arm.symbols}"
            )
        if self.arm.capped is not None and not self.downlink_symbols:
            raise ParameterError("coherent needs a downlink pilot, so n1 must be at least 1")
        if self.counter and type(self.counter).wire_air is not Scheme.wire_air:
            raise ParameterError(
                f"{self.counter.name} wires its own air, which signatures cannot share; "
                "count with another scheme"
            )
        own = self.arm.signatures
        if own is not None and own.shape not in ((devices, symbols), (1, devices * symbols)):
            (rows, length), taken = own.shape, self.arm.symbols - symbols
            if rows == 1 and length % devices == 0:
                rows, length = devices, length // devices
            if (length, rows) == (devices, symbols):
                mend = "transpose the table"
            elif rows == 1:
                mend = "set devices and symbols to fit the list"
            else:
                mend = f"for these, set devices to {rows} and symbols to {length + taken}"
            raise ParameterError(
                f"signatures must have a row of {symbols} symbols for each of the {devices} "
                f"devices, not {rows} of {length}; "
                + f"the downlink and the count take {taken} of the symbols; " * (taken > 0)
                + mend
            )

    def wire_beacon(self, beacon: HierarchicalBlock) -> None:
        inner = HierarchicalBlock([], ["out"]).named("pilot")
        if self.counter and self.counter.downlink_symbols:
            self.counter.wire_beacon(inner)
            sent = self.downlink_symbols * self.counter.antennas
        else:
            super().wire_beacon(inner)
            sent = self.downlink_symbols
        # The antennas that the downlink has no use for are silent.
        silence = PickSymbols(sent, np.arange(self.downlink_symbols * self.antennas))
        beacon.connect(inner, silence, beacon["out"])

    def wire_device(self, device: HierarchicalBlock) -> None:
        signature = self._wire_signature(device)
        if self.counter is None:
            device.connect(signature, device["uplink"])
            return
        inputs = ["path_gain", *["downlink"] * bool(self.counter.downlink_symbols)]
        inputs += ["device"] * self.counter.knows_number
        pilot = HierarchicalBlock(inputs, ["uplink"]).named("count")
        self.counter.wire_device(pilot)
        for name in inputs:
            device.connect(device[name], pilot[name])
        places, both = np.arange(self.uplink_symbols), Add()
        device.connect(pilot, PickSymbols(self.count_symbols, places), both["a"], device["uplink"])
        later = PickSymbols(self.signature_symbols, places - self.count_symbols)
        device.connect(signature, later, both["b"])

    def _wire_signature(self, device: HierarchicalBlock) -> Block:
        scenario, symbols = self.scenario, self.signature_symbols
        mapper = SignatureMapper(self.signatures)
        control: Block
        if self.arm.capped is None:
            control = StatisticalPowerControl(symbols, rx_power=self.arrival_power)
            device.connect(device["device"], mapper, control)
        else:
            control = CappedPowerControl(
                symbols,
                arrival_power=self.arrival_power,
                floor=self._law.quantile(self.arm.capped),
                estimate_noise=scenario.noise_power / (scenario.n1 * scenario.dl_power),
            )
            rotator = PhasePreRotator(symbols)
            estimator = DownlinkEstimator(
                scenario.n1, self.downlink_pilot, dl_power=scenario.dl_power
            )
            device.connect(device["device"], mapper, rotator, control)
            device.connect(device["downlink"], estimator, rotator["estimate"])
            device.connect(estimator, control["estimate"])
        device.connect(device["path_gain"], control["path_gain"])
        return control

    def wire_coordinator(self, coordinator: HierarchicalBlock) -> None:
        raise ParameterError(
            "the devices of an Identification send signatures; use identify, or cpt.Identifier"
        )
