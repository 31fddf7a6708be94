"""Fading with a memory: each device's channel drifts from slot to slot."""

import math

import numpy as np

from ...runtime.arrays import Array
from ...runtime.errors import ParameterError
from ...runtime.kernels.jit import kernel
from ...runtime.kernels.random import fill_gaussian
from ...runtime.model.compiled import Arguments, CountedPosition, KernelBlock, Random, State
from ...runtime.model.parameters import Parameter, real, whole
from ...runtime.model.ports import Port
from ..settings.limits import MAX_ANTENNAS, MAX_DEVICES
from .fading import SECOND_STREAM, rician_amplitudes, times, with_size

_MOST_CHANNELS = 100_000_000


class CorrelatedFading(KernelBlock, Random):
    """Gives each device a channel that drifts from slot to slot, as a Gauss–Markov process.

        w[t + Δ] = r^Δ · w[t] + √(1 − r^2Δ) · CN(0, 1),   h = √β · w

    A device's channel is brought up to date only when it is active, in one exact jump over the Δ
    slots since it last was. The time taken thus follows K, and not Q.

    >>> h = CorrelatedFading(0.9, devices=1, seed=1)([1] * 50_000, [0] * 50_000, [1] * 50_000)
    >>> print(f"{np.vdot(h[:-2], h[2:]).real / np.vdot(h, h).real:.1f}")
    0.8

    Ports: `count` is K for each slot. For each active device, `device` is its number, `path_gain`
    its β, and `out` has an independent h for each antenna.

    Args:
        correlation: r, between one slot and the next. 1 holds the channel still.
        rician_factor: as for `RicianFading`.
        phase_drifts: the line of sight's phase takes a random walk, so that the whole of h has
            the correlation r^Δ, as in a scenario. Otherwise each device keeps its phase.
    """

    correlation = Parameter(float, at_least=0, at_most=1)
    # For each device: its latest slot plus 1; at each antenna, its scattered part and its phase.
    _last_seen = State()
    _channels = State()

    def __init__(
        self,
        correlation: float,
        *,
        devices: int,
        rician_factor: float = 0,
        phase_drifts: bool = False,
        antennas: int = 1,
        seed: int | None = None,
    ) -> None:
        self.correlation = correlation
        self._amplitudes = rician_amplitudes(real("rician_factor", rician_factor, at_least=0))
        self._phase_drifts = bool(phase_drifts)
        self._devices = whole("devices", devices, 1, MAX_DEVICES)
        self._antennas = whole("antennas", antennas, 1, MAX_ANTENNAS)
        whole("devices times antennas", self._devices * self._antennas, 1, _MOST_CHANNELS)
        self.inputs = [
            Port("count", np.int32),
            Port("device", np.int32, per="count"),
            Port("path_gain", np.float32, per="count"),
        ]
        self.outputs = [Port("out", items=self._antennas, per="count")]
        self.seed = seed

    def reset(self) -> None:
        self._last_seen = np.zeros(self._devices, np.int64)
        self._channels = np.zeros((self._devices, self._antennas, 2), np.complex64)

    def arguments(self) -> Arguments:
        return self.key, self.correlation, *self._amplitudes, self._phase_drifts

    @kernel
    def kernel(
        position: CountedPosition,
        key: np.uint64,
        correlation: float,
        direct: float,
        scattered: float,
        phase_drifts: bool,
        last_seen: Array,
        state: Array,
        count: Array,
        device: Array,
        path_gain: Array,
        h: Array,
    ) -> None:
        (first_slot, first_burst), antennas = position, state.shape[1]
        fill_gaussian(key, first_burst * antennas, h)
        phases = np.ones_like(h)
        if direct:
            fill_gaussian(key ^ SECOND_STREAM, first_burst * antennas, phases)
        decay = math.log(max(correlation, 1e-300))
        burst = 0
        for slot in range(len(count)):
            now = first_slot + slot + 1
            for _ in range(count[slot]):
                who = np.uint32(device[burst])
                if who >= len(last_seen):
                    raise ParameterError("a device's number is not below the number of devices")
                is_new = last_seen[who] == 0
                log_kept = max(decay * (now - last_seen[who]), -50.0)
                kept = 0.0 if is_new else math.exp(log_kept)
                renewed, amplitude = math.sqrt(1 - kept * kept), math.sqrt(path_gain[burst])
                last_seen[who] = now
                for antenna in range(antennas):
                    n = burst * antennas + antenna
                    if is_new:
                        state[who, antenna, 1] = with_size(phases[n], direct)
                    elif phase_drifts and direct:
                        # A Gaussian turn of variance −2 ln(kept) leaves a correlation of `kept`.
                        turn = 2 * math.sqrt(-log_kept) * phases[n].real
                        turned = state[who, antenna, 1] * complex(math.cos(turn), math.sin(turn))
                        state[who, antenna, 1] = with_size(turned, direct)
                    w = times(state[who, antenna, 0], kept) + times(h[n], renewed)
                    state[who, antenna, 0] = w
                    h[n] = times(times(w, scattered) + state[who, antenna, 1], amplitude)
                burst += 1
