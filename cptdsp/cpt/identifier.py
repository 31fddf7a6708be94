"""The coordinator's receiver where devices send signatures."""

import numpy as np

from ..blocks.streams.shapes import StreamToVector
from ..blocks.streams.sinks import NullSink
from ..runtime.arrays import Array
from ..runtime.errors import ParameterError
from ..runtime.model.block import Block
from ..runtime.model.ports import Port
from ..runtime.model.wiring import HierarchicalBlock
from .chains import Coordinator
from .coordinator.identification.coherent import CoherentSearch
from .coordinator.identification.count import CountLikelihood
from .coordinator.identification.covariance import CovarianceDescent
from .coordinator.identification.message_passing import MessagePassing
from .coordinator.identification.posterior import MaximumPosteriorSearch
from .coordinator.identification.pursuit import OrthogonalMatchingPursuit
from .fitting import Given, fit_detector
from .identification import Identification
from .laws.posterior import prior_chances
from .settings.limits import MAX_FOUND
from .signals.picking import PickSymbols

# Sizes are searched as far as leaves this much of the prior beyond them.
_NEGLIGIBLE_TAIL = 1e-9


class Identifier(HierarchicalBlock):
    """From the uplink symbols of each slot to the devices that sent them.

    >>> from cptdsp.cpt import Cell
    >>> scenario = Identification(symbols=24, detector="coherent")
    >>> received, _ = Cell(scenario, [0, 3], seed=1)(2 * scenario.model.received_symbols)
    >>> (Identifier(scenario)(received) >= 0).sum(axis=1)
    array([0, 3])

    Ports: `received` takes the symbols, in √mW. `found` has a row a slot: the devices' numbers,
    and then −1.

    Args:
        detector: a block of your own, with the ports of `CovarianceDescent`; it may also take a
            slot's signature symbols as one vector. If the scenario has a count, it must have the
            input `count`, which gets K for "stop", and the estimate of K for "likelihood".
    """

    def __init__(self, scenario: Identification, *, detector: Block | None = None) -> None:
        if not isinstance(scenario, Identification):
            raise ParameterError(f"Identifier needs a cpt.Identification, not {scenario!r:.60}")
        super().__init__(["received"], ["found"])
        slot = scenario.model
        places = np.arange(slot.received_symbols).reshape(slot.antennas, -1)
        before: list[Block] = []
        if slot.counter:
            before.append(PickSymbols(places.size, places[:, slot.count_symbols :]))
        weighing: list[Block] = []
        after = [] if detector is None else [_DeviceCheck(scenario.devices)]
        if detector is None:
            prior = _prior(scenario)
            detector = _shipped_detector(scenario, prior)
            if slot.counter and scenario.count == "likelihood":
                weighing.append(CountLikelihood(slot.counter.scenario, len(prior) - 1))
        elif _takes_vectors(scenario, detector):
            before.append(StreamToVector(slot.antennas * slot.signature_symbols))
        self.connect(self["received"], *before, detector, *after, self["found"])
        if slot.counter and scenario._counting:
            counter = Coordinator(scenario._counting)
            pilots = PickSymbols(places.size, places[: slot.counter.antennas, : slot.count_symbols])
            self.connect(self["received"], pilots, counter, NullSink())
            self.connect(counter["k_relaxed"], NullSink())
            count = counter["k_hat" if scenario.count == "stop" else "k_relaxed"]
            self.connect(count, *weighing, detector["count"])


class _DeviceCheck(Block):
    """Catches numbers from 1, a mask, or rows filled up with 0, which would just score badly."""

    inputs, outputs = (Port("in", None),), (Port("out", None),)

    def __init__(self, devices: int) -> None:
        self._devices = devices

    def work(self, found: Array) -> Array:
        rule = f"a row must hold the devices' numbers, from 0 to {self._devices - 1}, and then -1"
        if (largest := found.max(initial=-1)) >= self._devices:
            raise ParameterError(f"the detector found device {largest}; {rule}")
        rising = np.sort(found, axis=1)
        # A search may well pick a device twice, which is scored as a false alarm.
        if np.any((rising[:, 2:] == 0) & (rising[:, :-2] == 0)):
            raise ParameterError(f"the detector found device 0 many times in one slot; {rule}")
        return found


def _prior(scenario: Identification) -> Array:
    if scenario.active > MAX_FOUND:
        raise ParameterError(f"at most {MAX_FOUND} devices are found in a slot; lower active")
    chances = prior_chances(scenario)[0]
    beyond = np.cumsum(chances[::-1])[::-1]
    return chances[beyond > _NEGLIGIBLE_TAIL][: MAX_FOUND + 1]


def _shipped_detector(scenario: Identification, prior: Array) -> Block:
    slot = scenario.model
    known: dict[str, object] = {
        "power": slot.arrival_power,
        "noise_power": scenario.noise_power,
        "prior": prior,
        "count": scenario.count,
    }
    kinds: dict[str, tuple[type, dict[str, object]]] = {
        "coherent": (CoherentSearch, {}),
        "covariance": (CovarianceDescent, {"antennas": slot.antennas}),
        "map": (MaximumPosteriorSearch, {"antennas": slot.antennas}),
        "amp": (MessagePassing, {"antennas": slot.antennas}),
        "omp": (OrthogonalMatchingPursuit, {"antennas": slot.antennas, "stop": "posterior"}),
    }
    kind, own = kinds[scenario.detector]
    return kind(slot.signatures, **known, **own)


def _takes_vectors(scenario: Identification, block: Block) -> bool:
    def gives_rows(outputs: list[Given]) -> bool:
        forms = [(len(each.port.shape), np.dtype(each.port.dtype).kind) for each in outputs]
        return forms == [(1, "i")]

    symbols = scenario.model.antennas * scenario.model.signature_symbols
    count = Port("count", np.int32 if scenario.count == "stop" else np.float32)
    others = [count] * (scenario.count != "none")
    wanted = "one row of whole numbers: the devices, and then -1"
    return fit_detector(block, symbols, others, gives_rows, wanted)[0]
