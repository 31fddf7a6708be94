"""What the assisted schemes share: devices that learn their channel, and arrive in phase."""

import functools
from abc import abstractmethod
from collections.abc import Callable
from typing import ClassVar

import numpy as np

from ...runtime.arrays import Array
from ...runtime.errors import ParameterError
from ...runtime.model.block import Block
from ...runtime.model.wiring import HierarchicalBlock
from ..device.agreement import follows
from ..device.downlink import DownlinkEstimator
from ..device.power_control import AmplitudeRule, Debiaser
from ..device.pre_rotator import PhasePreRotator
from ..editions import is_shipped
from ..laws.channel_power import FadingLaw, mean_arrival
from ..laws.coherent_sum import CoherentSum
from ..laws.device_groups import group_devices
from ..laws.distributions import Distribution
from ..signals.pilots import PilotSource, pilot_sequence
from .base import Scheme


class CoherentScheme(Scheme):
    """A scheme whose devices estimate ĥ, undo its phase, and choose an amplitude.

    The amplitudes then add up, and K is read from Re ζ. A subclass needs only a `name` and an
    `amplitude`. It may add its own `slope` and `offset`, and a compiled `power_control` for speed.
    """

    coherent = True
    options: ClassVar[tuple[str, ...]] = ("debias",)
    modelled_fields = (*Scheme.modelled_fields, "debias", "design_active", "peak_power_dbm")

    @abstractmethod
    def amplitude(self, estimate_power: Array, path_gain: Array) -> Array:
        """Return the transmit amplitude, in √mW, of a device with this |ĥ|² and β."""

    def power_control(self) -> Block:
        """Return a block from bursts to bursts; it may have inputs `estimate` and `path_gain`."""
        return AmplitudeRule(self.uplink_symbols, self.amplitude)

    @functools.cached_property
    def slope(self) -> float:
        """By default, what makes each device add 1 to the estimate's mean."""
        if not self.scenario.rician_factor:
            return 1 / self._sum(self._wanted_amplitude, 1.0, 0.0, antennas=1).step
        return self._unbiased_slope(self.scenario.rician_factor)

    def _unbiased_slope(self, rician_factor: float) -> float:
        gains, sizes = group_devices(self.scenario.path_gains)
        arrival = functools.partial(
            mean_arrival,
            self.amplitude,
            rician_factor=rician_factor,
            estimate_noise=self.estimate_noise,
            silence_level=self.silence_level,
        )
        return 1 / float(np.average([arrival(gain) for gain in gains], weights=sizes))

    @property
    def silence_level(self) -> float:
        """The |ĥ|² / ϑ below which a device is silent, where ϑ = β + `estimate_noise`."""
        return 0.0

    @property
    def estimate_noise(self) -> float:
        """M σ² / (N₁ p): the power of the error in ĥ, when M antennas share the downlink."""
        scenario = self.scenario
        return self.antennas * scenario.noise_power / (self.downlink_symbols * scenario.dl_power)

    @property
    def power_budget(self) -> float:
        """p̄, in mW: the mean of amplitude² · ϑ at which a device spends the nominal power."""
        return self.scenario.rx_power

    @functools.cached_property
    def fading_law(self) -> FadingLaw:
        """The law of |ĥ|² / ϑ, with its `density`, `quantile` and `mean` of a function."""
        # To a device, the error in ĥ looks like more scattering.
        factor = self.scenario.rician_factor
        seen = factor and factor / (1 + (factor + 1) * self._relative_error)
        return FadingLaw(seen, self.antennas)

    @property
    def _relative_error(self) -> float:
        """1 / (N₁ γ′), where γ′ is the harmonic mean of the downlink's SNR over all devices."""
        return self.estimate_noise * float(np.mean(1 / self.scenario.path_gains))

    def check(self) -> None:
        super().check()
        if not self.downlink_symbols:
            raise ParameterError(f"{self.name} needs a downlink pilot, so n1 must be at least 1")
        if self.scenario.debias and self.scenario.rician_factor:
            raise ParameterError(
                "debias would overcorrect with a line of sight; leave it or rician_factor out"
            )

    def wire_device(self, device: HierarchicalBlock) -> None:
        scenario = self.scenario
        estimator = DownlinkEstimator(
            self.downlink_symbols, self.downlink_pilot, dl_power=scenario.dl_power
        )
        device.connect(device["downlink"], estimator)
        self._wire_precoding(device, PilotSource(self.uplink_symbols, scenario.pilot), estimator)

    def _wire_precoding(self, device: HierarchicalBlock, pilot: Block, estimator: Block) -> None:
        stages = [PhasePreRotator(self.uplink_symbols), self.power_control()]
        if self.scenario.debias:
            stages.append(Debiaser(self.uplink_symbols, estimate_noise=self.estimate_noise))
        device.connect(pilot, *stages, device["uplink"])
        for stage in stages:
            for port in stage.inputs[1:]:
                source = estimator if port.name == "estimate" else device["path_gain"]
                device.connect(source, stage[port.name])

    # For the theory.

    def distribution(self, active: int) -> Distribution:
        """Return the distribution of the estimate before rounding, given K."""
        return self._estimate.distribution(active)

    @property
    def tx_power(self) -> float:
        """The mean transmit power of an active device, in mW."""
        return self._estimate.tx_power / self._common_gain**2

    @functools.cached_property
    def _follows_amplitude(self) -> bool:
        """Whether the block that is simulated sends what the theory takes from `amplitude`."""
        if is_shipped(type(self)) or type(self).power_control is CoherentScheme.power_control:
            return True
        gains = np.quantile(self.scenario.path_gains, [0, 0.25, 0.5, 0.75, 1], method="nearest")
        pilot = pilot_sequence(self.uplink_symbols, self.scenario.pilot)
        return follows(self.power_control(), self.amplitude, pilot, gains, self.estimate_noise)

    @functools.cached_property
    def _estimate(self) -> CoherentSum:
        return self._sum(self._sent_amplitude, self.slope, self.offset, antennas=self.antennas)

    def _wanted_amplitude(self, estimate_power: Array, path_gain: Array) -> Array:
        amplitude = self.amplitude(estimate_power, path_gain)
        return amplitude * (1 + self.scenario.debias * self.estimate_noise / path_gain)

    def _sent_amplitude(self, estimate_power: Array, path_gain: Array) -> Array:
        """Return the amplitude as the air takes it: within the limit, and with the common gain."""
        amplitude = self._wanted_amplitude(estimate_power, path_gain)
        if (limit_dbm := self.scenario.peak_power_dbm) is not None:
            crest = float(np.abs(pilot_sequence(self.uplink_symbols, self.scenario.pilot)).max())
            amplitude = np.minimum(amplitude, 10 ** (limit_dbm / 20) / crest)
        return amplitude * self._common_gain

    @property
    def _common_gain(self) -> float:
        return 10 ** (self.scenario.common_gain_db / 20)

    def _sum(
        self, amplitude: Callable[..., Array], slope: float, offset: float, *, antennas: int
    ) -> CoherentSum:
        """Return the estimate that adds up Re ζ, and so the noise, of this many antennas."""
        return CoherentSum(
            amplitude,
            self.scenario.path_gains,
            error_power=self.estimate_noise,
            noise_power=antennas * self.scenario.noise_power / self.uplink_symbols,
            slope=slope,
            offset=offset,
            silence_level=self.silence_level,
            density=self.fading_law.density,
        )
