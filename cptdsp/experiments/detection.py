"""Detecting K in each slot of a capture or a pipe."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

from ..blocks.sinks import DigestSink, NullSink, Probe
from ..captures.outputs import PathLike
from ..cpt.scenario import Scenario
from ..cpt.score import Scorer
from ..cpt.waveform.ledger import Reception
from ..flowgraph import Flowgraph
from ..runtime.arrays import Array
from ..runtime.errors import ParameterError
from ..runtime.model.block import Block
from ..transport.addresses import is_address
from .detection_chains import AlignedChain, FramedChain, columns
from .detection_checks import (
    check_samples,
    in_symbol_rates,
    nothing_found,
    symbol_scale,
    warn_of_symbols,
    warn_of_trouble,
)
from .endpoints import Location, PipeOptions, open_source
from .recording_notes import Notes
from .sender_notes import SenderCheck
from .slot_tables import ArraySink, CsvSink, Timeline, check_table


@dataclass(frozen=True, eq=False, kw_only=True)
class DetectResult:
    """What `detect` found.

    Attributes:
        slots: those that were received, invalid ones included.
        invalid: those with a NaN or infinite sample, whose `k_hat` is −1.
        slots_lost: those that a gap or a lost frame took. They have no row.
        samples: the number read.
        left_over: aligned symbols at the end that were short of a slot.
        histogram: how often each K was detected, from 0 up.
        mean, variance: of the estimate before rounding.
        digest: the SHA-256 of `k_hat`, as `simulate` gives it.
        samples_per_symbol, reception: the waveform's rate and frames; None for aligned symbols.
        slot, k_hat, k_relaxed: each slot's true number, its K, and the estimate before rounding.
            They are empty if `keep` was False.
        probability: likewise, the chance that each K is right; None unless rounding is "track".
    """

    slots: int
    invalid: int
    slots_lost: int
    samples: int
    left_over: int
    mean: float
    variance: float
    scenario: Scenario
    samples_per_symbol: float | None
    reception: Reception | None
    histogram: Array = field(repr=False)
    digest: str = field(repr=False)
    slot: Array = field(repr=False)
    k_hat: Array = field(repr=False)
    k_relaxed: Array = field(repr=False)
    probability: Array | None = field(repr=False)
    _timeline: Timeline = field(repr=False)
    _scheme_assumed: bool = field(default=False, repr=False)


class DetectInterrupted(KeyboardInterrupt):
    """Ctrl-C, which is how a live stream ends, with what had been detected by then."""

    def __init__(self, result: DetectResult) -> None:
        super().__init__()
        self.result = result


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
    keep: bool = True,
    pipe: PipeOptions = None,
    overwrite: bool = False,
    progress: Callable[[int], object] | None = None,
) -> DetectResult:
    """Detect K in each slot of a file, "-" or a ZeroMQ address.

    A SigMF recording from `record` needs no other argument; any that is given wins over it.
    On a pipe, `record` and `stream` send the scenario along, and a setting that differs from it
    and was not given raises a `ParameterError`.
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
        format, sample_rate, start, channel, swap_iq: as for `FileSource`.
        length: the most to read.
        keep: return every slot's row. Without that, memory does not grow with the capture.
        pipe: options for `PipeSource`, such as {"pattern": "pub"}.
        overwrite: allow replacing the CSV file.
        progress: called with the number of samples read.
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
        pipe=pipe,
    )
    info, name = reader.info, "standard input" if str(source) == "-" else str(source)
    notes = Notes.from_metadata(info.metadata if info else {}, name)
    given, scenario = scenario, notes.scenario_with(scenario, name)
    named = isinstance(given, Scenario) or "scheme" in {**(notes.scenario or {}), **(given or {})}
    sample_rate = info.sample_rate if info else sample_rate
    sps = notes.rate_with(samples_per_symbol, symbol_rate, sample_rate)
    stored = info.format if info else format or "cf32"
    channels = info.channels if info and channel is None else 1
    check_samples(name, stored, channels, scenario, sps is not None)
    chain: AlignedChain | FramedChain
    if sps is None:
        if signal_offset:
            raise ParameterError(
                "only a waveform has a signal offset; give --sps (samples_per_symbol=)"
            )
        chain = AlignedChain(scenario, symbol_scale(name, stored, info, scale))
    elif scale is not None:
        raise ParameterError(
            "a waveform's reference bursts set its scale; leave out --scale (scale=)"
        )
    else:
        chain = FramedChain(
            scenario, sps, in_symbol_rates(signal_offset, sps, symbol_rate, sample_rate)
        )

    graph, read, digest = Flowgraph(), Probe(progress), DigestSink()
    scorer, timeline, arrays = Scorer(), Timeline("k_hat"), ArraySink(*columns(scenario))
    sender = SenderCheck(scenario, given, sps is not None).named("scenario")
    graph.connect(reader, sender, chain, digest)
    graph.connect(reader, read)
    graph.connect(chain, timeline)
    # No truth is known, so the scorer is asked only for the histogram and the moments.
    graph.connect(chain, scorer["count"])
    tables: list[Block] = [scorer, arrays] if keep else [scorer]
    if csv is not None:
        check_table(csv, overwrite=overwrite, inputs=info.files if info else ())
        tables.append(CsvSink(csv, *columns(scenario)))
    for column in columns(scenario):
        readers = [table for table in tables if any(port.name == column for port in table.inputs)]
        for table in readers or [NullSink()]:
            graph.connect(chain[column], table[column] if readers else table)

    def outcome() -> DetectResult:
        score, (slot, k_hat, k_relaxed, *probability) = scorer.score, arrays.columns()
        if isinstance(chain, FramedChain):
            reception = chain.receiver.reception
            lost, left_over = reception.slots_lost, 0
        else:
            reception, lost, left_over = None, chain.slots.lost, chain.slots.left_over
        return DetectResult(
            slots=score.slots,
            invalid=score.invalid,
            slots_lost=lost,
            samples=read.count,
            left_over=left_over,
            mean=score.mean,
            variance=score.variance,
            scenario=scenario,
            samples_per_symbol=sps,
            reception=reception,
            histogram=score.histogram,
            digest=digest.digest,
            slot=slot,
            k_hat=k_hat,
            k_relaxed=k_relaxed,
            probability=probability[0] if probability else None,
            _timeline=timeline,
            _scheme_assumed=not (named or sender.heard),
        )

    try:
        graph.run()
    except KeyboardInterrupt:
        result = outcome()
        if isinstance(chain, AlignedChain):
            warn_of_symbols(name, result, chain.start.symbols)
        raise DetectInterrupted(result) from None
    result = outcome()
    if not result.slots:
        raise nothing_found(name, result)
    warn_of_trouble(name, result)
    if isinstance(chain, AlignedChain):
        warn_of_symbols(name, result, chain.start.symbols)
    return result
