"""Fading that is new in every slot: Rayleigh's, or with a line of sight and several antennas."""

import math

import numpy as np

from ...runtime.arrays import Array
from ...runtime.kernels.jit import inline, kernel
from ...runtime.kernels.random import fill_gaussian
from ...runtime.model.compiled import Arguments, KernelBlock, Random
from ...runtime.model.parameters import Parameter, whole
from ...runtime.model.ports import Port
from ..settings.limits import MAX_ANTENNAS
from ..signals.bursts import PATH_GAIN, Antennas, burst_of

# Turns a block's key into that of a second, independent stream.
SECOND_STREAM = np.uint64(0x9E3779B97F4A7C15)


def rician_amplitudes(rician_factor: float) -> tuple[np.float32, np.float32]:
    """Return the amplitudes of the direct and the scattered part, for a total power of 1."""
    scattered = 1 / (1 + rician_factor)
    return np.float32(math.sqrt(rician_factor * scattered)), np.float32(math.sqrt(scattered))


@inline
def times(z: np.complex64, gain: float) -> np.complex64:
    return np.complex64(complex(z.real * gain, z.imag * gain))


@inline
def with_size(z: np.complex64, size: float) -> np.complex64:
    """Keep only the phase of z, which for a Gaussian is uniform."""
    return times(z, size / math.sqrt(z.real * z.real + z.imag * z.imag + np.float32(1e-30)))


class RayleighFading(KernelBlock, Random):
    """Draws a channel h ~ CN(0, β) for each active device, new in every slot.

    >>> h = RayleighFading(seed=1)(np.full(100_000, 4.0))
    >>> print(f"{np.mean(abs(h) ** 2):.1f}")
    4.0

    Ports: `path_gain` is β; `out` is h.
    """

    inputs = (Port("path_gain", np.float32),)

    def __init__(self, *, seed: int | None = None) -> None:
        self.seed = seed

    def arguments(self) -> Arguments:
        return (self.key,)

    @kernel
    def kernel(position: int, key: np.uint64, path_gain: Array, h: Array) -> None:
        fill_gaussian(key, position, h, path_gain)


class RicianFading(KernelBlock, Random):
    """Draws a channel with a line of sight for each active device, new in every slot.

        h = √β · (√(κ/(κ + 1)) · exp(jφ) + √(1/(κ + 1)) · w),  φ uniform, w ~ CN(0, 1)

    >>> h = RicianFading(10, seed=1)(np.full(100_000, 4.0))
    >>> print(f"{np.mean(abs(h) ** 2):.1f} {np.mean(abs(h) ** 2 < 0.4):.3f}")
    4.0 0.001

    Ports: `path_gain` is β; `out` has an independent h for each antenna.

    Args:
        rician_factor: κ, the direct power over the scattered, as a ratio. 0 is Rayleigh fading.
    """

    inputs = (PATH_GAIN,)
    rician_factor = Parameter(float, at_least=0)

    def __init__(self, rician_factor: float, *, antennas: int = 1, seed: int | None = None) -> None:
        self.rician_factor = rician_factor
        self._antennas = whole("antennas", antennas, 1, MAX_ANTENNAS)
        self.outputs = [Port("out", items=self._antennas)]
        self.seed = seed

    def arguments(self) -> Arguments:
        return self.key, burst_of(self._antennas), *rician_amplitudes(self.rician_factor)

    @kernel
    def kernel(
        position: int,
        key: np.uint64,
        array: Antennas,
        direct: float,
        scattered: float,
        path_gain: Array,
        h: Array,
    ) -> None:
        antennas = len(array)
        fill_gaussian(key, position * antennas, h)
        if direct:
            phases = np.empty_like(h)
            fill_gaussian(key ^ SECOND_STREAM, position * antennas, phases)
            for n in range(len(h)):
                h[n] = times(h[n], scattered) + with_size(phases[n], direct)
        for device in range(len(path_gain)):
            amplitude = math.sqrt(path_gain[device])
            for antenna in range(antennas):
                index = np.uint64(device * antennas + antenna)
                h[index] = times(h[index], amplitude)
