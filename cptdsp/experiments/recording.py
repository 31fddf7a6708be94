"""Writing what the coordinator's receiver would hear."""

import contextlib
import functools
import math
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from ..captures import FileSink
from ..captures.datatypes import parse_format
from ..captures.errors import warn
from ..captures.formats.raw import named_datatype
from ..captures.outputs import PathLike
from ..captures.writer import Writer
from ..cpt.air.traffic import SequenceActivity
from ..cpt.calibration import Calibration
from ..cpt.identification import Identification
from ..cpt.scenario import Scenario
from ..cpt.waveform.frame import checked_rate, slot_shape
from ..cpt.waveform.transmitter import FrameTransmitter, default_reference_dbm
from ..flowgraph import Flowgraph
from ..interactive.tables import Tabular
from ..runtime.arrays import Array
from ..runtime.errors import ParameterError
from ..runtime.model.block import Block, Sink
from ..runtime.model.parameters import real, whole
from ..runtime.model.ports import Port
from ..transport.addresses import is_address
from .shared.endpoints import Counter, Location, PipeOptions, key_files, open_sink
from .shared.recording_notes import Notes, samples_a_symbol
from .shared.slot_tables import CsvSink, DeviceTable, check_table
from .simulation import DEFAULT_SEED, DEFAULT_SLOTS, finite_cell
from .training import calibrate

# Levels are set from a trial run of the first slots.
_TRIAL_SLOTS = 20_000
# The trial's peak goes to this share of full scale: nearly all, unless later slots may top it.
_FULL, _WITH_HEADROOM = 0.95, 0.6


@dataclass(frozen=True, kw_only=True)
class RecordResult(Tabular):
    """What `record` wrote.

    Attributes:
        samples: in each channel.
        scale: the stored samples over the same in √mW.
        samples_per_symbol, reference_dbm: None for aligned symbols.
        files: those of the capture; none for a pipe.
        calibration: the training before the first slot, if `calibrate` is "devices".
    """

    slots: int
    samples: int
    scale: float
    samples_per_symbol: float | None
    reference_dbm: float | None
    files: tuple[Path, ...]
    scenario: Scenario
    seed: int
    calibration: Calibration | None = None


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
    scenario, the seed, the scale and the rates. A waveform has a channel for each antenna, and so
    with several it needs SigMF, `.npy` or WAV. If `calibrate` is "devices", they are trained first,
    and the slots are those of corrected devices. "blind" is only noted, for `detect` to do.

    >>> import tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     record(Path(folder, "slots.cf32"), Scenario(n2=4), slots=100).samples
    400

    Args:
        scenario, slots, activity, seed: as for `simulate`.
        truth: a CSV file to get `slot,k`, or "-" for standard output. With a `cpt.Identification`
            as the scenario, it has the column `devices` too.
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
    simulation = _Simulation(scenario, slots, activity, seed)
    scenario = simulation.scenario
    sps, symbol_rate, sample_rate = _rates(samples_per_symbol, symbol_rate, sample_rate)
    is_identifying = isinstance(scenario, Identification)
    if sps is not None and is_identifying:
        raise ParameterError(
            "identify reads aligned symbols, and no waveform; leave out --sps (samples_per_symbol=)"
        )
    if sps is not None:
        slot_shape(scenario)
    elif reference_dbm is not None:
        raise ParameterError("only a frame has a reference level; give --sps (samples_per_symbol=)")
    sink = functools.partial(
        open_sink,
        destination,
        format=format,
        sample_rate=sample_rate,
        center_frequency=center_frequency,
        metadata=Notes(scenario.to_dict(), simulation.seed, sps, symbol_rate).to_metadata(),
        overwrite=overwrite,
        pipe=pipe,
    )
    # A name that is taken is refused before any work is done.
    files = (unopened := sink()).files
    if sps is not None and (antennas := scenario.model.antennas) > 1 and _is_bare(unopened):
        raise ParameterError(
            f"a waveform from {antennas} antennas has {antennas} channels, and bare samples or a "
            "pipe cannot say so; write a .sigmf-meta, .npy or .wav file, or leave out --sps "
            "(samples_per_symbol=)"
        )
    with contextlib.ExitStack() as held:
        table = None
        if truth is not None:
            check_table(
                truth, overwrite=overwrite, inputs=key_files(pipe), outputs=[destination, *files]
            )
            # An old truth must not stay beside a new capture, so the two are replaced together.
            kind = functools.partial(DeviceTable, rows=False) if is_identifying else CsvSink
            table = kind(truth, "k", overwrite=overwrite, outdated=simulation.has_written)
            held.enter_context(table)
        if scenario.calibrate == "devices":
            simulation.calibration = calibrate(scenario, seed=seed)
        elif scenario.calibrate == "blind" and not any("sigmf" in f.suffix.lower() for f in files):
            warn("blind calibration changes no sample; give detect --calibrate blind (calibrate=)")
        if sps is not None:
            simulation.frame(sps, reference_dbm)
        if scale is None:
            scale = simulation.full_scale() if _is_integer(destination, format) else 1.0
        slots, samples = simulation.write(sink(scale=scale), table, progress)
    return RecordResult(
        slots=slots,
        samples=samples,
        scale=scale,
        samples_per_symbol=sps,
        reference_dbm=simulation.reference_dbm,
        files=tuple(files),
        scenario=scenario,
        seed=seed,
        calibration=simulation.calibration,
    )


class _Simulation:
    """The slots to record. Their first are also run on trial, to set the levels."""

    def __init__(
        self, scenario: Scenario | None, slots: int | None, activity: ArrayLike | None, seed: int
    ) -> None:
        self.scenario = Scenario() if scenario is None else scenario
        if not isinstance(self.scenario, Scenario):
            raise ParameterError(f"record needs a cpt.Scenario, not {scenario!r:.60}")
        listed = 0 if activity is None else SequenceActivity(activity).length or 0
        self._slots = whole("slots", (listed or DEFAULT_SLOTS) if slots is None else slots, 1)
        self._trial_slots = min(self._slots, max(_TRIAL_SLOTS, listed))
        self._activity, self.seed = activity, whole("seed", seed)
        self._sps: float | None = None
        self.reference_dbm: float | None = None
        self.calibration: Calibration | None = None
        self._sink: Block | None = None

    def frame(self, samples_per_symbol: float, reference_dbm: float | None) -> None:
        """Make the waveform from here on, in place of bare symbols."""
        if reference_dbm is None:
            slots_dbm = 10 * math.log10(self._trial().mean_power)
            reference_dbm = default_reference_dbm(self.scenario, slots_dbm)
        self._sps, self.reference_dbm = samples_per_symbol, reference_dbm

    def full_scale(self) -> float:
        """Return the scale at which integers fill their range."""
        share = _FULL if self._trial_slots == self._slots else _WITH_HEADROOM
        return _two_digits(share / self._trial().peak)

    def write(
        self,
        sink: Block,
        truth: Block | None,
        progress: Callable[[int], object] | None,
    ) -> tuple[int, int]:
        """Run every slot into the sink, and return how many slots and samples it took."""
        per_slot = self.scenario.model.received_symbols
        symbols = Counter(progress and (lambda done: progress(done // per_slot)))
        samples, self._sink = Counter(None), sink
        self._run(self._slots, symbols, *self._framing(), samples, sink, truth=truth)
        return symbols.count // per_slot, samples.count

    def has_written(self) -> bool:
        """Whether a file has its first samples."""
        return isinstance(self._sink, FileSink) and bool(self._sink.files and self._sink.samples)

    def _trial(self) -> "_Levels":
        self._run(self._trial_slots, *self._framing(), levels := _Levels())
        return levels

    def _framing(self) -> list[Block]:
        if self._sps is None:
            return []
        return [FrameTransmitter(self.scenario, self._sps, reference_dbm=self.reference_dbm)]

    def _run(self, slots: int, *chain: Block, truth: Block | None = None) -> None:
        graph = Flowgraph(self.seed)
        cell = finite_cell(self.scenario, slots, self._activity, calibration=self.calibration)
        graph.connect(cell["received"], *chain)
        if truth is not None:
            graph.connect(cell["count"], truth)
        if isinstance(truth, DeviceTable):
            graph.connect(cell.air.selector, truth["devices"])
        graph.run()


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


def _is_bare(sink: object) -> bool:
    """Whether what is written has no header to state its channels in."""
    return not isinstance(sink, FileSink) or sink.blocking or sink._kind is Writer


def _two_digits(scale: float) -> float:
    """Round down to a number that is easy to type after --scale."""
    exponent = math.floor(math.log10(scale)) - 1
    return float(f"{int(scale / 10.0**exponent)}e{exponent}")


class _Levels(Sink):
    """Measures the mean power, and the largest I or Q."""

    inputs = (Port("in", None),)

    def reset(self) -> None:
        self.peak = self.mean_power = 0.0

    def work(self, x: Array) -> None:
        parts = x.view(np.float32)
        self.peak = max(self.peak, float(abs(parts).max()))
        energy = (
            self.mean_power * self.position + float(np.square(parts, dtype=float).sum()) / x[0].size
        )
        self.mean_power = energy / (self.position + len(x))
