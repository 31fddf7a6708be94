"""Naming the devices in each slot of a capture or a pipe of aligned symbols."""

import contextlib
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ...blocks.streams.arithmetic import MultiplyConstant
from ...blocks.streams.sinks import DigestSink, Probe, VectorSink
from ...captures.errors import CaptureError, warn
from ...captures.outputs import PathLike
from ...captures.recording import CaptureInfo
from ...cpt.identification import Identification
from ...cpt.identifier import Identifier
from ...flowgraph import Flowgraph
from ...interactive.tables import Tabular
from ...runtime.arrays import Array
from ...runtime.model.block import Block
from ...runtime.model.ports import Port
from ..detection.chains import WholeSlots
from ..detection.channels import BurstAfterBurst, Interleaved
from ..detection.checks import check_samples, symbol_scale
from ..shared.endpoints import Location, PipeOptions, input_files, open_source
from ..shared.recording_notes import Notes
from ..shared.sender_notes import SenderCheck
from ..shared.slot_tables import ArraySink, DeviceTable, check_table
from .settings import identification_for, with_detector

# The devices found may account for this share too much or too little of the power, beyond chance.
_HARMLESS_MISMATCH, _BEYOND_CHANCE = 0.3, 4


@dataclass(frozen=True, eq=False, kw_only=True)
class IdentifyCaptureResult(Tabular):
    """What `identify_capture` found.

    Attributes:
        slots, invalid, slots_lost, left_over: as in a `DetectResult`.
        mean: of the number of devices found in a valid slot.
        digest: the SHA-256 of `found`, as `identify` gives it.
        slot, k_hat, found: each slot's true number; how many devices were found in it, or −1 if it
            is invalid; and a row of their numbers, and then −1. They are empty if `keep` was False.
    """

    slots: int
    invalid: int
    slots_lost: int
    left_over: int
    mean: float
    scenario: Identification
    digest: str = field(repr=False)
    slot: Array = field(repr=False)
    k_hat: Array = field(repr=False)
    found: Array = field(repr=False)


def identify_capture(
    source: Location,
    scenario: Identification | Mapping[str, Any] | None = None,
    *,
    csv: PathLike | None = None,
    detector: str | Block | None = None,
    scale: float | None = None,
    format: str | None = None,
    start: int = 0,
    length: int | None = None,
    channel: int | None = None,
    swap_iq: bool = False,
    verify: bool = False,
    keep: bool = True,
    pipe: PipeOptions = None,
    overwrite: bool = False,
    progress: Callable[[int], object] | None = None,
) -> IdentifyCaptureResult:
    """Find the active devices in each slot of a file, "-" or a ZeroMQ address.

    It holds the uplink symbols, slot after slot. With M antennas, a slot is one antenna's burst
    after another's, or the capture has M channels. A SigMF recording from `record` needs no other
    argument.

    >>> import os, tempfile
    >>> from cptdsp.experiments import record
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = os.path.join(folder, "slots.sigmf-meta")
    ...     _ = record(path, Identification(), activity=[2, 0, 7])
    ...     identify_capture(path).k_hat
    array([2, 0, 7], dtype=int32)

    Args:
        scenario: a whole `Identification`, or a dict of what differs from the recording's.
        csv: a file to get `slot,k_hat,devices` as the slots come, or "-" for standard output.
        detector: a name, in place of the scenario's, or a block as for `cpt.Identifier`.
        scale, format, start, length, channel, swap_iq, verify, keep, pipe, overwrite, progress:
            as for `detect`.
    """
    name = "standard input" if str(source) == "-" else str(source)
    if isinstance(detector, str):
        scenario, detector = with_detector(scenario, detector), None
    reading = {"start": start, "length": length, "swap_iq": swap_iq, "verify": verify}
    reader = open_source(source, format=format, channel=channel, pipe=pipe, **reading)  # type: ignore[arg-type]
    info, given = reader.info, scenario
    scenario = identification_for(info.metadata if info else {}, given, name)
    Notes.from_metadata(info.metadata if info else {}, name).check_feedback(scenario, name)
    format = info.format if info else format or "cf32"
    slots = WholeSlots(scenario.model.received_symbols)
    front = _to_bursts(name, info if channel is None else None, format, scenario, slots)
    to_root_mw = MultiplyConstant(1 / _scale(name, format, info, scale))
    identifier, audit = Identifier(scenario, detector=detector), _Audit(scenario)
    digest, numbers, rows = DigestSink(), ArraySink("k_hat"), VectorSink()

    graph = Flowgraph()
    graph.connect(reader, Probe(progress))
    graph.connect(
        reader, SenderCheck(scenario, given, False), *front, to_root_mw, identifier, digest
    )
    graph.connect(to_root_mw, audit["in"], numbers if keep else Probe())
    graph.connect(identifier, audit["found"])
    if keep:
        graph.connect(identifier, rows)
    with contextlib.ExitStack() as held:
        if csv is not None:
            check_table(csv, overwrite=overwrite, inputs=input_files(source, info, pipe))
            table = held.enter_context(DeviceTable(csv, "k_hat", rows=True, overwrite=overwrite))
            graph.connect(audit, table)
            graph.connect(identifier, table["devices"])
        graph.run()
        if not audit.slots:
            raise CaptureError(
                f"{name} holds no whole slot of {scenario.model.received_symbols} symbols"
            )
    slot, k_hat = numbers.columns()
    result = IdentifyCaptureResult(
        slots=audit.slots,
        invalid=audit.slots - audit.valid,
        slots_lost=slots.lost,
        left_over=slots.left_over,
        mean=audit.found / audit.valid if audit.valid else math.nan,
        scenario=scenario,
        digest=digest.digest,
        slot=slot,
        k_hat=k_hat,
        found=rows.data if keep else np.empty((0, 0), np.int32),
    )
    _warn_of_trouble(name, result, audit)
    return result


def _scale(name: str, format: str, info: CaptureInfo | None, stated: float | None) -> float:
    try:
        return symbol_scale(name, format, info, stated)
    except CaptureError:  # Its advice is for `detect`, which also reads waveforms.
        raise CaptureError(
            f"{name} holds integers, and nothing says what they are in √mW; give --scale (scale=), "
            "the share of full scale that 1 √mW is: for 16 bits, your factor over 32768"
        ) from None


def _to_bursts(
    name: str, info: CaptureInfo | None, format: str, scenario: Identification, slots: WholeSlots
) -> list[Block]:
    """Return the blocks that give whole slots, of one antenna's burst after another's."""
    channels, symbols = info.channels if info else 1, scenario.model.received_symbols
    check_samples(name, format, channels, scenario, False)
    if channels == 1:
        return [slots]
    return [Interleaved(channels), slots, BurstAfterBurst(channels, symbols // channels)]


class _Audit(Block):
    """Gives each slot's K, and compares it with the K that the signatures' power suggests.

    Attributes:
        unexplained: where devices invert their channel, the power that is left beyond the noise
            once the signatures found are taken away, in devices.
    """

    outputs = (Port("k_hat", np.int32),)

    def __init__(self, scenario: Identification) -> None:
        self._slot, self._noise_power = scenario.model, scenario.noise_power
        self._active = scenario.active
        self.inputs = [Port("in", items=self._slot.received_symbols), Port("found", None)]

    def reset(self) -> None:
        self.slots = self.valid = self.found = 0
        self.suggested = self.unexplained = self._squares = 0.0

    def work(self, x: Array, found: Array) -> Array:
        bursts = x.reshape(len(found), self._slot.antennas, -1)
        valid, k_hat = np.isfinite(bursts).all(axis=(1, 2)), np.sum(found >= 0, axis=1)
        signatures = bursts[valid, :, self._slot.count_symbols :].astype(complex)
        power = np.mean(abs(signatures) ** 2, axis=(1, 2))
        suggested = (power - self._noise_power) / self._slot.arrival_power
        self.slots += len(found)
        self.valid += len(power)
        self.found += int(k_hat[valid].sum())
        self.suggested += suggested.sum()
        self._squares += np.sum((k_hat[valid] - suggested) ** 2)
        if self._slot.arm.capped is not None:
            self.unexplained += self._unexplained(signatures[:, 0], found[valid])
        return np.where(valid, k_hat, -1)

    def _unexplained(self, heard: Array, found: Array) -> float:
        power, (slots, places) = self._slot.arrival_power, np.nonzero(found >= 0)
        np.subtract.at(heard, slots, math.sqrt(power) * self._slot.signatures[found[slots, places]])
        return float(np.sum(np.mean(abs(heard) ** 2, axis=1) - self._noise_power)) / power

    @property
    def is_no_plain_sum(self) -> bool:
        """A wrong set can have the right power, but it leaves some of what was heard."""
        noise = self._noise_power / self._slot.arrival_power
        scatter = noise * math.sqrt(self.valid / self._slot.signature_symbols) + 1
        # Enough idle devices can imitate anything nearly, so no leeway is given to such a crowd.
        leeway = _HARMLESS_MISMATCH * self.found * (self.found <= 2 * self._active * self.valid)
        return self.unexplained > leeway + _BEYOND_CHANCE * scatter

    @property
    def disagrees(self) -> bool:
        excess = self.found - self.suggested
        scatter = math.sqrt(max(self._squares - excess**2 / max(self.valid, 1), 0))
        # A few slots cannot show their own scatter, and one device's fading alone is this large.
        scatter = max(scatter, math.sqrt(self.found + 1))
        return abs(excess) > _HARMLESS_MISMATCH * self.found + _BEYOND_CHANCE * scatter


def _warn_of_trouble(name: str, result: IdentifyCaptureResult, audit: _Audit) -> None:
    if result.invalid:
        warn(f"NaN or infinite samples made {result.invalid:,} of the slots invalid, with K = -1")
    if result.left_over:
        warn(
            f"{name} ends in a partial slot: {result.left_over} of "
            f"{result.scenario.model.received_symbols} samples were left over; if it was not cut "
            "short, check --symbols, --detector, --count and --antennas"
        )
    if result.slots_lost:
        warn(f"gaps cost {result.slots_lost:,} of the slots of {name}; the rest keep their numbers")
    if audit.disagrees:
        warn(
            f"{result.mean:.3g} devices a slot were found, but {name} has the power of "
            f"{max(audit.suggested, 0) / audit.valid:.3g}, so the sets may be wrong; check "
            "--symbols, --detector, --signatures, --active, --scale, --rx-power-dbm and --noise-dbm"
        )
    elif audit.is_no_plain_sum:
        warn(
            f"{name} is not the plain sum of the signatures found, so the sets may be wrong; "
            "coherent needs devices that invert their channel, so give --detector map if yours "
            "do not, or check --signatures, --active and --scale"
        )
