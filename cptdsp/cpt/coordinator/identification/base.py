"""What the detectors share: their ports, and the weight of each size of set."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import gammaln

from ....runtime.arrays import Array
from ....runtime.model.compiled import KernelBlock
from ....runtime.model.parameters import Parameter, one_of, real, whole
from ....runtime.model.ports import Port
from ...settings.limits import MAX_ANTENNAS
from ...signals.pilots import check_signatures

NOBODY = -1
MOST_NAMED = 4096


class Identifier(KernelBlock):
    """A detector that takes a slot's symbols, and perhaps a count, and names devices."""

    noise_power = Parameter(float, "mW", above=0)

    def __init__(
        self,
        signatures: ArrayLike,
        noise_power: float,
        antennas: int,
        prior: float | ArrayLike,
        count: str | None,
        most: int | None,
    ) -> None:
        self._signatures = check_signatures(signatures)
        self._devices, self._symbols = self._signatures.shape
        self._antennas = whole("antennas", antennas, 1, MAX_ANTENNAS)
        self._most = self._symbols if most is None else whole("most", most, 1, MOST_NAMED)
        self.noise_power = noise_power
        self._set_prior = log_prior_of_sets(prior, self._devices, self._most)
        shape = (self._antennas,) if self._antennas > 1 else ()
        self.inputs = [Port("in", shape=shape, items=self._symbols)]
        if count is not None:
            is_hard = one_of("use of the count", count, ("stop", "likelihood")) == "stop"
            soft = Port("count", np.float32, shape=(self._most + 1,))
            self.inputs.append(Port("count", np.int32) if is_hard else soft)
        self.outputs = [Port("out", np.int32, shape=(self._most,))]


def log_prior_of_sets(prior: float | ArrayLike, devices: int, most: int) -> Array:
    """Return the log of the chance of one particular set of k devices, for k = 0 … `most`."""
    k = np.arange(min(most, devices) + 1)
    if np.isscalar(prior):
        mean = real("the prior's mean", prior, above=0)
        log_chances = k * np.log(mean) - mean - gammaln(k + 1)
    else:
        with np.errstate(divide="ignore"):
            log_chances = np.log(np.pad(np.asarray(prior, float), (0, len(k)))[: len(k)])
    log_sets = gammaln(devices + 1) - gammaln(k + 1) - gammaln(devices - k + 1)
    return np.pad(log_chances - log_sets, (0, most + 1 - len(k)), constant_values=-np.inf)
