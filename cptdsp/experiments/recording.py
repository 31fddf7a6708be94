"""Writing what the coordinator's receiver would hear."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..captures.datatypes import parse_format
from ..captures.formats.raw import named_datatype
from ..captures.outputs import PathLike
from ..cpt.air.traffic import SequenceActivity
from ..cpt.scenario import Scenario
from ..cpt.waveform.frame import checked_rate, slot_shape
from ..cpt.waveform.transmitter import FrameTransmitter, default_reference_dbm
from ..flowgraph import Flowgraph
from ..runtime.arrays import Array
from ..runtime.errors import ParameterError
from ..runtime.model.block import Block, Sink
from ..runtime.model.parameters import real, whole
from ..transport.addresses import is_address
from .endpoints import Counter, Location, PipeOptions, open_sink
from .recording_notes import Notes, samples_a_symbol
from .simulation import DEFAULT_SEED, DEFAULT_SLOTS, finite_cell
from .slot_tables import CsvSink, check_table

# Levels are set from a trial run of the first slots.
_TRIAL_SLOTS = 20_000
# The trial's peak goes to this share of full scale: nearly all, unless later slots may top it.
_FULL, _WITH_HEADROOM = 0.95, 0.6


@dataclass(frozen=True, kw_only=True)
class RecordResult:
    """What `record` wrote.

    Attributes:
        scale: the stored samples over the same in √mW.
        samples_per_symbol, reference_dbm: None for aligned symbols.
        files: those of the capture; none for a pipe.
    """

    slots: int
    samples: int
    scale: float
    samples_per_symbol: float | None
    reference_dbm: float | None
    files: tuple[Path, ...]
    scenario: Scenario
    seed: int


def record(
    destination: Location,
    scenario: Scenario | None = None,
    *,
    slots: int | None = None,
    activity: ArrayLike | None = None,
    truth: PathLike | None = None,
    samples_per_symbol: float | None = None,
    symbol_rate: float | None = None,
    sample_rate: float | None = None,
    center_frequency: float | None = None,
    reference_dbm: float | None = None,
    format: str | None = None,
    scale: float | None = None,
    pipe: PipeOptions = None,
    overwrite: bool = False,
    progress: Callable[[int], object] | None = None,
    seed: int = DEFAULT_SEED,
) -> RecordResult:
    """Simulate a cell, and write its coordinator's samples to a file, "-" or a ZeroMQ address.

    The slots are those that `simulate` makes from the same seed. A SigMF recording also notes the
    scenario, the seed, the scale and the rates.

    >>> import tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     record(Path(folder, "slots.cf32"), Scenario(n2=4), slots=100).samples
    400

    Args:
        scenario, slots, activity, seed: as for `simulate`.
        truth: a CSV file to get `slot,k`, or "-" for standard output.
        samples_per_symbol: write the framed, pulse-shaped waveform. Without it, the capture is
            bare uplink symbols, slot after slot.
        symbol_rate, sample_rate: in Hz. Together they stand for `samples_per_symbol`.
        center_frequency: in Hz, for the metadata.
        reference_dbm: the level of a frame's reference bursts. By default it is 21 dB over the
            noise, or 3 dB over the slots if that is more.
        format: a sample type such as "cu8"; by default what the extension says, or floats.
        scale: multiplies the samples. By default floats are in √mW, and integers fill their range.
        pipe: options for `PipeSink`, such as {"pattern": "pub"}.
        overwrite: allow replacing files.
        progress: called with the number of slots done.
    """
    scenario = Scenario() if scenario is None else scenario
    if not isinstance(scenario, Scenario):
        raise ParameterError(f"record needs a cpt.Scenario, not {scenario!r:.60}")
    listed = 0 if activity is None else SequenceActivity(activity).length or 0
    slots = whole("slots", (listed or DEFAULT_SLOTS) if slots is None else slots, 1)
    sps, symbol_rate, sample_rate = _rates(samples_per_symbol, symbol_rate, sample_rate)
    if sps is not None:
        slot_shape(scenario)
    elif reference_dbm is not None:
        raise ParameterError("only a frame has a reference level; give --sps (samples_per_symbol=)")
    notes = Notes(scenario.to_dict(), whole("seed", seed), sps, symbol_rate)

    def sink(scale: float) -> Any:
        return open_sink(
            destination,
            format=format,
            sample_rate=sample_rate,
            center_frequency=center_frequency,
            scale=scale,
            metadata=notes.to_metadata(),
            overwrite=overwrite,
            pipe=pipe,
        )

    def framing() -> list[Block]:
        return [FrameTransmitter(scenario, sps, reference_dbm=reference_dbm)] if sps else []

    def run(slots: int, *chain: Block, table: Block | None = None) -> None:
        graph, cell = Flowgraph(seed), finite_cell(scenario, slots, activity)
        graph.connect(cell["received"], *chain)
        if table is not None:
            graph.connect(cell["count"], table)
        graph.run()

    # A name that is taken is refused before any work is done.
    files = sink(1.0).files
    if truth is not None:
        check_table(truth, overwrite=overwrite, outputs=[destination, *files])

    trial, levels = min(slots, max(_TRIAL_SLOTS, listed)), _Levels()
    if sps is not None and reference_dbm is None:
        run(trial, levels)
        reference_dbm = default_reference_dbm(scenario, 10 * math.log10(levels.mean_power))
    if scale is None and _is_integer(destination, format):
        run(trial, *framing(), levels)
        scale = _two_digits((_FULL if trial == slots else _WITH_HEADROOM) / levels.peak)
    scale = 1.0 if scale is None else scale

    per_slot = scenario.model.received_symbols
    symbols = Counter(progress and (lambda done: progress(done // per_slot)))
    samples = Counter(None)
    table = None if truth is None else CsvSink(truth, "k")
    run(slots, symbols, *framing(), samples, sink(scale), table=table)
    return RecordResult(
        slots=symbols.count // per_slot,
        samples=samples.count,
        scale=scale,
        samples_per_symbol=sps,
        reference_dbm=reference_dbm,
        files=tuple(files),
        scenario=scenario,
        seed=seed,
    )


def _rates(
    stated: float | None, symbol_rate: float | None, sample_rate: float | None
) -> tuple[float | None, float | None, float | None]:
    """Return samples a symbol, symbol rate and sample rate, of which any two give the third."""
    sps = samples_a_symbol(stated, symbol_rate, sample_rate)
    if sps is None:
        return None, None, sample_rate
    sps = checked_rate(sps)
    if sample_rate is not None:
        return sps, real("sample_rate", sample_rate, above=0) / sps, sample_rate
    return sps, symbol_rate, symbol_rate and symbol_rate * sps


def _is_integer(destination: Location, format: str | None) -> bool:
    datatype = parse_format(format, ("sigmf", "wav", "npy"))[1]
    if datatype is None and not is_address(destination):
        datatype = named_datatype(Path(destination).name)
    return datatype is not None and datatype.kind != "f"


def _two_digits(scale: float) -> float:
    """Round down to a number that is easy to type after --scale."""
    exponent = math.floor(math.log10(scale)) - 1
    return float(f"{int(scale / 10.0**exponent)}e{exponent}")


class _Levels(Sink):
    """Measures the mean power, and the largest I or Q."""

    def reset(self) -> None:
        self.peak = self.mean_power = 0.0

    def work(self, x: Array) -> None:
        parts = x.view(np.float32)
        self.peak = max(self.peak, float(abs(parts).max()))
        energy = self.mean_power * self.position + float(np.square(parts, dtype=float).sum())
        self.mean_power = energy / (self.position + len(x))
