"""Fading with a memory: each device's channel drifts from slot to slot."""

import functools
import math

import numpy as np
from numpy import uint64

from ...runtime.arrays import Array
from ...runtime.errors import ParameterError
from ...runtime.kernels.jit import inline, kernel
from ...runtime.kernels.random import fill_gaussian
from ...runtime.kernels.simd import keep_rolled
from ...runtime.model.compiled import Arguments, CountedPosition, KernelBlock, Random, State
from ...runtime.model.parameters import Parameter, real, whole
from ...runtime.model.ports import Port
from ..settings.limits import MAX_ANTENNAS, MAX_DEVICES
from .fading import SECOND_STREAM, rician_amplitudes, times, with_size

_MOST_CHANNELS = 100_000_000
_FORGOTTEN = -50.0
_TABULATED_GAPS = 2048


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
        decay = math.log(max(self.correlation, 1e-300))
        return self.key, decay, _jumps(decay), *self._amplitudes, self._phase_drifts

    @kernel
    def kernel(
        position: CountedPosition,
        key: np.uint64,
        decay: float,
        jumps: Array,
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
        phases = np.empty(len(h) if direct else 0, np.complex64)
        fill_gaussian(key ^ SECOND_STREAM, first_burst * antennas, phases)
        burst = uint64(0)
        for slot in range(len(count)):
            now = first_slot + slot + 1
            for _ in range(count[slot]):
                who = uint64(np.uint32(device[burst]))
                if who >= len(last_seen):
                    raise ParameterError("a device's number is not below the number of devices")
                is_new, gap = last_seen[who] == 0, uint64(now - last_seen[who])
                if is_new:
                    kept, renewed = 0.0, 1.0
                elif gap < len(jumps):
                    kept, renewed = jumps[gap, 0], jumps[gap, 1]
                else:
                    kept, renewed = _jump(decay, gap)
                last_seen[who], amplitude = now, math.sqrt(path_gain[burst])
                for antenna in range(uint64(antennas)):
                    keep_rolled()
                    n = burst * uint64(antennas) + antenna
                    w = times(state[who, antenna, 0], kept) + times(h[n], renewed)
                    state[who, antenna, 0] = w
                    if direct:
                        if is_new:
                            state[who, antenna, 1] = with_size(phases[n], direct)
                        elif phase_drifts:
                            turned = state[who, antenna, 1] * _turn(decay, gap, phases[n].real)
                            state[who, antenna, 1] = with_size(turned, direct)
                        w = times(w, scattered) + state[who, antenna, 1]
                    h[n] = times(w, amplitude)
                burst += uint64(1)


@inline
def _jump(decay: float, gap: int) -> tuple[float, float]:
    """Return r^Δ and √(1 − r^2Δ), where `decay` is ln r."""
    kept = math.exp(max(decay * gap, _FORGOTTEN))
    return kept, math.sqrt(1 - kept * kept)


@functools.lru_cache(maxsize=8)
def _jumps(decay: float) -> Array:
    """Return `_jump` for the usual gaps, as an exponential would take most of the block's time."""
    return np.array([_jump.py_func(decay, gap) for gap in range(_TABULATED_GAPS)])


@inline
def _turn(decay: float, gap: int, draw: float) -> complex:
    """A Gaussian turn of variance −2 ln r^Δ leaves a correlation of r^Δ."""
    angle = 2 * math.sqrt(-max(decay * gap, _FORGOTTEN)) * draw
    return complex(math.cos(angle), math.sin(angle))
