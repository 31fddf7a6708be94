"""The mean power of a capture."""

from collections.abc import Callable

import numpy as np

from ..runtime.arrays import Array
from ..runtime.errors import ParameterError
from ..runtime.kernels.jit import kernel
from .errors import warn
from .recording import Capture


def mean_power(
    source: Capture, *, progress: Callable[[int], None] | None = None
) -> list[float | None]:
    """Return the mean of |x|² for each channel that `source` gives, in bounded memory.

    Samples that are NaN or infinite are left out, with a warning. A channel with no others
    gives None. `progress` is called with the count of samples read so far.
    """
    if source.length is None and not source.blocking:
        raise ParameterError("a repeating source has no end; leave out repeat to measure it")
    channels = int(np.prod(source.outputs[0].shape))
    energy, finite = np.zeros(channels), np.zeros(channels, np.int64)
    done = 0
    for chunk in source.chunks():
        _accumulate(chunk.reshape(len(chunk), channels), energy, finite)
        done += len(chunk)
        if progress is not None:
            progress(done)
    if skipped := done * channels - int(finite.sum()):
        warn(
            f"{skipped:,} samples of {source.path} are NaN or infinite and were left out; "
            "if that is a surprise, check the format"
        )
    return [float(e / count) if count else None for e, count in zip(energy, finite, strict=True)]


@kernel
def _accumulate(samples: Array, energy: Array, finite: Array) -> None:
    for channel in range(samples.shape[1]):
        total, count = 0.0, 0
        for sample in samples[:, channel]:
            power = np.float64(sample.real) ** 2 + np.float64(sample.imag) ** 2
            if np.isfinite(power):
                total += power
                count += 1
        energy[channel] += total
        finite[channel] += count
