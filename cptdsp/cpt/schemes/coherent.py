"""What the assisted schemes share: devices that learn their channel, and arrive in phase."""

from abc import abstractmethod

from ...runtime.block import Block
from ...runtime.errors import ParameterError
from ...runtime.ports import Array
from ...runtime.wiring import HierarchicalBlock
from ..pilots import DownlinkEstimator, PilotSource
from ..precoding import PhasePreRotator
from .base import Scheme


class CoherentScheme(Scheme):
    """A scheme whose devices estimate ĥ, undo its phase, and choose an amplitude.

    The amplitudes then add up, and K is read from Re ζ. A subclass gives its `name`, its
    `power_control` block, the same rule in NumPy as `amplitude` for the theory, and its `slope`.
    """

    coherent = True

    @property
    def estimate_noise(self) -> float:
        """σ² / (N₁ p): the power of the error in ĥ."""
        return self.scenario.noise_power / (self.downlink_symbols * self.scenario.dl_power)

    @property
    def silence_level(self) -> float:
        """The |ĥ|² / ϑ below which a device is silent, where ϑ = β + `estimate_noise`."""
        return 0.0

    @abstractmethod
    def power_control(self) -> Block:
        """Return a block from bursts to bursts; it may have inputs `estimate` and `path_gain`."""

    @abstractmethod
    def amplitude(self, estimate_power: Array, path_gain: Array) -> Array:
        """Return the transmit amplitude, in √mW, of a device with this |ĥ|² and β."""

    def check(self) -> None:
        super().check()
        if not self.downlink_symbols:
            raise ParameterError(f"{self.name} needs a downlink pilot, so n1 must be at least 1")

    def wire_device(self, device: HierarchicalBlock) -> None:
        scenario, symbols = self.scenario, self.uplink_symbols
        estimator = DownlinkEstimator(
            self.downlink_symbols, self.downlink_pilot, dl_power=scenario.dl_power
        )
        rotator, control = PhasePreRotator(symbols), self.power_control()
        device.connect(device["downlink"], estimator, rotator["estimate"])
        device.connect(PilotSource(symbols, scenario.pilot), rotator, control, device["uplink"])
        for port in control.inputs[1:]:
            source = estimator if port.name == "estimate" else device["path_gain"]
            device.connect(source, control[port.name])
