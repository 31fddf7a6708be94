"""Detecting K in each slot of a capture or a pipe."""

import contextlib
import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from ...blocks.streams.sinks import DigestSink, NullSink, Probe
from ...captures.errors import warn
from ...captures.outputs import PathLike
from ...captures.recording import CaptureInfo
from ...cpt.calibration import Calibration
from ...cpt.scenario import Scenario
from ...cpt.score import Scorer
from ...cpt.settings.derived import uncalibrated
from ...flowgraph import Flowgraph
from ...runtime.errors import ParameterError
from ...runtime.kernels import second_core
from ...runtime.model.block import Block
from ...transport.addresses import is_address
from ..shared.endpoints import Location, PipeOptions, RadioInput, input_files, is_live, open_source
from ..shared.recording_notes import Notes
from ..shared.sender_notes import SenderCheck
from ..shared.slot_tables import ArraySink, CsvSink, Timeline, check_table
from .chains import AlignedChain, FramedChain, columns
from .channels import PairedChannels
from .checks import (
    check_samples,
    in_symbol_rates,
    integer_step,
    nothing_found,
    symbol_scale,
    warn_of_symbols,
    warn_of_trouble,
    warn_of_waveform,
)
from .forecast import forecast, forecast_calibrated
from .later_kernels import later_kernels
from .result import DetectInterrupted, DetectResult
from .trust import Lattice


def detect(
    source: Location,
    scenario: Scenario | Mapping[str, Any] | None = None,
    *,
    csv: PathLike | None = None,
    samples_per_symbol: float | None = None,
    symbol_rate: float | None = None,
    signal_offset: float = 0.0,
    scale: float | None = None,
    format: str | None = None,
    sample_rate: float | None = None,
    start: int = 0,
    length: int | None = None,
    channel: int | None = None,
    swap_iq: bool = False,
    verify: bool = False,
    keep: bool = True,
    pipe: PipeOptions = None,
    overwrite: bool = False,
    progress: Callable[[int], object] | None = None,
    center_frequency: float | None = None,
    gain_db: float | None = None,
) -> DetectResult:
    """Detect K in each slot of a file, "-", a ZeroMQ address or a radio.

    A SigMF recording from `record` needs no other argument; any that is given wins over it.
    On a pipe, `record` and `stream` send the scenario along, and a setting that differs from it
    and was not given raises a `ParameterError`.
    With M antennas, a waveform has M channels, and aligned symbols may have.
    With `calibrate` "blind", the first `training_slots` are held back, and set the scale for all.
    A waveform without one whole frame raises a `FrameError`. After Ctrl-C, the
    `KeyboardInterrupt` has what was detected so far as its `result`.

    >>> import os, tempfile
    >>> import numpy as np
    >>> scenario = Scenario(scheme="u-cpt", n1=0, n2=2, rx_power_dbm=0)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = os.path.join(folder, "two_slots.cf32")
    ...     np.complex64([1, 1, 2j, 2j]).tofile(path)
    ...     detect(path, scenario).k_hat
    array([1, 4], dtype=int32)

    Args:
        scenario: a whole `Scenario`, or a dict of the settings that differ from the recording's.
        csv: a file to get `slot,k_hat,k_relaxed` as the slots come, or "-" for standard output.
            The rounding "track" adds the column `probability`.
        samples_per_symbol: read the framed, pulse-shaped waveform. Without it, the capture is
            bare uplink symbols, slot after slot.
        symbol_rate: in Hz. With the sample rate, it stands for `samples_per_symbol`.
        signal_offset: how far above the capture's centre the waveform lies, in Hz.
        scale: for aligned symbols, the stored samples over the same in √mW. Integers need it.
        format, sample_rate, start, channel, swap_iq, verify: as for `FileSource`.
        length: the most to read.
        keep: return every slot's row. Without that, memory does not grow with the capture.
        pipe: options for `PipeSource`, such as {"pattern": "pub"}.
        overwrite: allow replacing the CSV file, which happens once the new one is complete.
        progress: called with the number of samples read.
        center_frequency, gain_db: with `sample_rate`, they tune a radio.
    """
    if is_address(source) and samples_per_symbol is None and symbol_rate is None:
        # Only the pipe knows where the slots begin after its publisher has restarted.
        slot = Notes().scenario_with(scenario, "").model.received_symbols
        pipe = {"align": slot, **(pipe or {})}
    reader = open_source(
        source,
        format=format,
        sample_rate=sample_rate,
        start=start,
        length=length,
        channel=channel,
        swap_iq=swap_iq,
        verify=verify,
        center_frequency=center_frequency,
        gain_db=gain_db,
        pipe=pipe,
    )
    if isinstance(reader, RadioInput):
        format = reader.radio._format
    capture = _describe(source, reader.info, format, sample_rate, channel)
    plan = _plan(capture, scenario, samples_per_symbol, symbol_rate, signal_offset, scale)
    detection = _Detection(reader, plan, keep, progress)
    if csv is None:
        return detection.run(capture.name)
    check_table(csv, overwrite=overwrite, inputs=input_files(source, capture.info, pipe))

    def has_ended() -> bool:
        return detection.slots_at_interrupt > 0 and is_live(source)

    with CsvSink(csv, *columns(plan.scenario), overwrite=overwrite, outdated=has_ended) as table:
        detection.add_table(table)
        return detection.run(capture.name)


class _Capture(NamedTuple):
    """What is known of the samples before any is read. A pipe has no `info`."""

    name: str
    info: CaptureInfo | None
    format: str
    sample_rate: float | None
    channels: int


class _Plan(NamedTuple):
    """How the samples will be read. `assumed` says that nothing named the scheme.

    `step` is that of integer samples, over any stated scale. `front` stands before the chain.
    """

    scenario: Scenario
    samples_per_symbol: float | None
    chain: AlignedChain | FramedChain
    sender: SenderCheck
    assumed: bool
    step: float
    front: list[Block]


def _describe(
    source: Location,
    info: CaptureInfo | None,
    format: str | None,
    sample_rate: float | None,
    channel: int | None,
) -> _Capture:
    name = "standard input" if str(source) == "-" else str(source)
    if info is None:
        return _Capture(name, None, format or "cf32", sample_rate, 1)
    channels = info.channels if channel is None else 1
    return _Capture(name, info, info.format, info.sample_rate, channels)


def _plan(
    capture: _Capture,
    given: Scenario | Mapping[str, Any] | None,
    samples_per_symbol: float | None,
    symbol_rate: float | None,
    signal_offset: float,
    scale: float | None,
) -> _Plan:
    """Settle the caller's arguments against the capture's notes, and choose the chain."""
    name, info, format, sample_rate, channels = capture
    notes = Notes.from_metadata(info.metadata if info else {}, name)
    scenario = notes.scenario_with(given, name)
    notes.check_feedback(scenario, name)
    sps = notes.rate_with(samples_per_symbol, symbol_rate, sample_rate)
    front: list[Block] = []
    antennas, step = scenario.model.antennas, integer_step(format)
    if info and info.container == "wav" and not info.is_complex and channels == 2 * antennas > 2:
        front, channels, format = [PairedChannels(antennas)], antennas, f"c{format[1:]}"
    check_samples(name, format, channels, scenario, sps is not None)
    chain: AlignedChain | FramedChain
    if sps is None:
        if signal_offset:
            raise ParameterError(
                "only a waveform has a signal offset; give --sps (samples_per_symbol=)"
            )
        scale = symbol_scale(name, format, info, scale)
        chain, step = AlignedChain(scenario, scale, channels), step / scale
    elif scale is not None:
        raise ParameterError(
            "a waveform's reference bursts set its scale; leave out --scale (scale=)"
        )
    else:
        offset = in_symbol_rates(signal_offset, sps, symbol_rate, sample_rate)
        chain = FramedChain(scenario, sps, offset)
    named = isinstance(given, Scenario) or "scheme" in {**(notes.scenario or {}), **(given or {})}
    sender = SenderCheck(scenario, given, sps is not None).named("scenario")
    return _Plan(scenario, sps, chain, sender, not named, step, front)


class _Detection:
    """The flowgraph from a reader to the sinks that make up a `DetectResult`."""

    def __init__(
        self,
        reader: Block,
        plan: _Plan,
        keep: bool,
        progress: Callable[[int], object] | None,
    ) -> None:
        self._plan, self._graph, self.slots_at_interrupt = plan, Flowgraph(), 0
        self._reader = reader
        self._read, self._digest, self._scorer = Probe(progress), DigestSink(), Scorer()
        self._timeline, self._arrays = Timeline("k_hat"), ArraySink(*columns(plan.scenario))
        self._graph.connect(reader, plan.sender, *plan.front, plan.chain, self._digest)
        self._graph.connect(reader, self._read)
        self._graph.connect(plan.chain, self._timeline)
        # No truth is known, so the scorer is asked only for the histogram and the moments.
        self._graph.connect(plan.chain, self._scorer["count"])
        self._graph.connect(plan.chain["k_hat"], self._scorer["k_hat"])
        self._graph.connect(plan.chain["k_relaxed"], self._scorer["k_relaxed"])
        if keep:
            self.add_table(self._arrays)
        elif "probability" in columns(plan.scenario):
            self._graph.connect(plan.chain["probability"], NullSink())

    def add_table(self, table: Block) -> None:
        for column in columns(self._plan.scenario):
            self._graph.connect(self._plan.chain[column], table[column])

    def run(self, name: str) -> DetectResult:
        is_framed = isinstance(self._plan.chain, FramedChain)
        try:
            with second_core.offered(later_kernels) if is_framed else contextlib.nullcontext():
                self._graph.run()
        except KeyboardInterrupt:
            # Nobody who has pressed Ctrl-C wants to wait for a simulation.
            result = self._result(lattice := self._lattice(may_simulate=False))
            self.slots_at_interrupt = result.slots
            self._warn_of_doubts(name, result, lattice)
            raise DetectInterrupted(result) from None
        result = self._result(lattice := self._lattice(may_simulate=True))
        if isinstance(self._reader, RadioInput):
            self.slots_at_interrupt = result.slots
            self._reader.raise_failure()
        if not result.slots:
            raise nothing_found(name, result)
        warn_of_trouble(name, result)
        self._warn_of_doubts(name, result, lattice)
        return result

    def _warn_of_doubts(self, name: str, result: DetectResult, lattice: Lattice) -> None:
        learnt = result.calibration
        if learnt and learnt.problem:
            warn(f"calibration {learnt.problem}")
        scale = learnt.scale if learnt else 1.0
        if isinstance(chain := self._plan.chain, AlignedChain):
            # A capture that is too strong as a whole has too much noise, until it is scaled.
            symbols = chain.start.symbols * min(scale, 1)
            warn_of_symbols(name, result, symbols, lattice, self._plan.step * scale)
        else:
            warn_of_waveform(result, lattice, self._plan.step * scale)

    @property
    def _learnt(self) -> Calibration | None:
        return rescaler.calibration if (rescaler := self._plan.chain.rescaler) else None

    def _lattice(self, may_simulate: bool) -> Lattice:
        meter, scenario, learnt = self._plan.chain.lattice, self._plan.scenario, self._learnt
        if scenario.calibrate == "devices" or (learnt and not learnt.problem):
            scale = learnt.scale if learnt else 1.0
            expected = forecast_calibrated(
                scenario, meter.counts, may_simulate, meter.phasor, scale
            )
        else:
            expected = forecast(uncalibrated(scenario), meter.counts, may_simulate)
        return Lattice(meter.phasor, expected, int(meter.counts.sum()), meter.first)

    def _result(self, lattice: Lattice) -> DetectResult:
        plan, score = self._plan, self._scorer.score
        slot, k_hat, k_relaxed, *probability = self._arrays.columns()
        if isinstance(plan.chain, FramedChain):
            reception = plan.chain.receiver.reception
            lost, left_over = reception.slots_lost, 0
        else:
            reception, lost, left_over = None, plan.chain.slots.lost, plan.chain.slots.left_over
        return DetectResult(
            slots=score.slots,
            invalid=score.invalid,
            slots_lost=lost,
            samples=self._read.count,
            left_over=left_over,
            mean=score.mean,
            variance=score.variance,
            lattice=lattice.measured.real if lattice.slots else math.nan,
            lattice_predicted=None if lattice.forecast is None else lattice.forecast.real,
            calibration=self._learnt,
            scenario=plan.scenario,
            samples_per_symbol=plan.samples_per_symbol,
            reception=reception,
            histogram=score.histogram,
            digest=self._digest.digest,
            slot=slot,
            k_hat=k_hat,
            k_relaxed=k_relaxed,
            probability=probability[0] if probability else None,
            _timeline=self._timeline,
            _scheme_assumed=plan.assumed and not plan.sender.heard,
        )
