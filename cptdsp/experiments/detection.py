"""Detecting K in each slot of a capture or a pipe."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..blocks.sinks import DigestSink, Probe
from ..captures.datatypes import find_datatype
from ..captures.errors import CaptureError, warn
from ..captures.outputs import PathLike
from ..captures.recording import SCALE_KEY, CaptureInfo
from ..cpt.scenario import Scenario
from ..cpt.scoring import Scorer
from ..cpt.waveform.frame import FrameError
from ..cpt.waveform.receiver import MAX_CARRIER_OFFSET
from ..cpt.waveform.reception import Reception
from ..flowgraph import Flowgraph
from ..runtime.errors import ParameterError
from ..runtime.parameters import real
from ..runtime.ports import Array
from .detection_chains import AlignedChain, FramedChain
from .endpoints import Location, PipeOptions, open_source
from .recording_notes import Notes, samples_a_symbol
from .slot_tables import ArraySink, CsvSink, Timeline, check_table

# Distortion of the reference is worth a warning when it is this far over the noise, and this strong.
_DISTORTION_DB, _HARMLESS_MER_DB = 3, 30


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
    _timeline: Timeline = field(repr=False)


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
    samples: int | None = None,
    channel: int | None = None,
    swap_iq: bool = False,
    keep: bool = True,
    pipe: PipeOptions = None,
    overwrite: bool = False,
    progress: Callable[[int], object] | None = None,
) -> DetectResult:
    """Detect K in each slot of a file, "-" or a ZeroMQ address.

    A SigMF recording from `record` needs no other argument; any that is given wins over it.
    A waveform without one whole frame raises a `FrameError`.

    >>> import os, tempfile
    >>> scenario = Scenario(scheme="u-cpt", n1=0, n2=2, rx_power_dbm=0)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = os.path.join(folder, "two_slots.cf32")
    ...     np.complex64([1, 1, 2j, 2j]).tofile(path)
    ...     detect(path, scenario).k_hat
    array([1, 4], dtype=int32)

    Args:
        scenario: a whole `Scenario`, or a dict of the settings that differ from the recording's.
        csv: a file to get `slot,k_hat,k_relaxed` as the slots come, or "-" for standard output.
        samples_per_symbol: read the framed, pulse-shaped waveform. Without it, the capture is
            bare uplink symbols, slot after slot.
        symbol_rate: in Hz. With the sample rate, it stands for `samples_per_symbol`.
        signal_offset: how far above the capture's centre the waveform lies, in Hz.
        scale: for aligned symbols, the stored samples over the same in √mW. Integers need it.
        format, sample_rate, start, channel, swap_iq: as for `FileSource`.
        samples: the most to read.
        keep: return every slot's row. Without that, memory does not grow with the capture.
        pipe: options for `PipeSource`, such as {"pattern": "pub"}.
        overwrite: allow replacing the CSV file.
        progress: called with the number of samples read.
    """
    reader = open_source(
        source,
        format=format,
        sample_rate=sample_rate,
        start=start,
        length=samples,
        channel=channel,
        swap_iq=swap_iq,
        pipe=pipe,
    )
    info, name = reader.info, "standard input" if str(source) == "-" else str(source)
    notes = Notes.from_metadata(info.metadata if info else {}, name)
    scenario = notes.scenario_with(scenario, name)
    sample_rate = info.sample_rate if info else sample_rate
    sps = samples_a_symbol(samples_per_symbol, symbol_rate, sample_rate)
    if sps is None:
        rates_known = sample_rate and notes.symbol_rate
        sps = (
            samples_a_symbol(None, notes.symbol_rate, sample_rate)
            if rates_known
            else notes.samples_per_symbol
        )
    stored = info.format if info else format or "cf32"
    _check_samples(name, stored, info.channels if info and channel is None else 1, sps is not None)
    chain: AlignedChain | FramedChain
    if sps is None:
        if signal_offset:
            raise ParameterError(
                "only a waveform has a signal offset; give --sps (samples_per_symbol=)"
            )
        chain = AlignedChain(scenario, _scale(name, stored, info, scale))
    elif scale is not None:
        raise ParameterError(
            "a waveform's reference bursts set its scale; leave out --scale (scale=)"
        )
    else:
        chain = FramedChain(
            scenario, sps, _in_symbol_rates(signal_offset, sps, symbol_rate, sample_rate)
        )

    graph, read, digest = Flowgraph(), Probe(progress), DigestSink()
    scorer, timeline, arrays = Scorer(), Timeline(), ArraySink()
    graph.connect(reader, chain, digest)
    graph.connect(reader, read)
    graph.connect(chain, timeline)
    # No truth is known, so the scorer is asked only for the histogram and the moments.
    graph.connect(chain, scorer["count"])
    tables: list[Any] = [scorer, arrays] if keep else [scorer]
    if csv is not None:
        check_table(csv, overwrite=overwrite, inputs=info.files if info else ())
        tables.append(CsvSink(csv, "k_hat", "k_relaxed"))
    for table in tables:
        graph.connect(chain, table)
        graph.connect(chain["k_relaxed"], table["k_relaxed"])

    def outcome() -> DetectResult:
        score, (slot, k_hat, k_relaxed) = scorer.score, arrays.columns()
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
            _timeline=timeline,
        )

    try:
        graph.run()
    except KeyboardInterrupt:
        raise DetectInterrupted(outcome()) from None
    result = outcome()
    if not result.slots:
        raise _nothing_found(name, result)
    _warn_of_trouble(name, result)
    return result


def _check_samples(name: str, format: str, channels: int, framed: bool) -> None:
    datatype = find_datatype(format)
    if datatype and not datatype.is_complex:
        problem = f"{name} holds real samples, and detection needs I and Q"
        mend = "if its values are I and Q in turn, give a complex --format (format=)"
        raise (
            FrameError(f"no frames found: {problem}; {mend}")
            if framed
            else CaptureError(f"{problem}; {mend}")
        )
    if channels > 1:
        raise ParameterError(
            f"{name} has {channels} channels; choose one with --channel (channel=)"
        )


def _scale(name: str, format: str, info: CaptureInfo | None, stated: float | None) -> float:
    if stated is not None:
        return real("scale", stated, at_least=1e-30, at_most=1e30)
    if info and SCALE_KEY in info.metadata:
        return info.scale
    datatype = find_datatype(format)
    if datatype and datatype.kind != "f":
        raise CaptureError(
            f"{name} holds integers, and nothing says what they are in √mW; give the --scale "
            "(scale=) that record reported, or --sps (samples_per_symbol=) if it is a framed waveform"
        )
    return 1.0


def _in_symbol_rates(
    offset: float, sps: float, symbol_rate: float | None, sample_rate: float | None
) -> float:
    if not real("signal_offset", offset):
        return 0.0
    sample_rate = sample_rate or (symbol_rate and symbol_rate * sps)
    if not sample_rate:
        raise ParameterError("a signal offset in Hz needs the --sample-rate (sample_rate=)")
    half = sample_rate / 2
    return real("signal_offset", offset, at_least=-half, at_most=half) / sample_rate * sps


def _nothing_found(name: str, result: DetectResult) -> Exception:
    if result.reception is None:
        return CaptureError(
            f"{name} holds no whole slot: it gave {result.samples:,} samples, and a slot of "
            f"{result.scenario.scheme} has {result.scenario.model.received_symbols}"
        )
    if result.reception.frames_lost:
        return FrameError(
            f"no frames found whole in {name}: {_losses(result.reception)}; record for longer, and "
            "check the signal's level and that the recorder drops no samples"
        )
    return FrameError(
        f"no frames found in {name} ({result.samples:,} samples at {result.samples_per_symbol:.6g} a "
        "symbol); check --sps or --symbol-rate, --format and --swap-iq, and that a CPT waveform lies "
        f"within {MAX_CARRIER_OFFSET:.0%} of the symbol rate of the centre or of --signal-offset. "
        "`cptdsp plot` shows what a capture holds"
    )


def _losses(reception: Reception) -> str:
    return "; ".join(f"{count:,} where {reason}" for reason, count in reception.losses.items())


def _warn_of_trouble(name: str, result: DetectResult) -> None:
    if result.left_over:
        warn(
            f"{name} ends in a partial slot: {result.left_over} of "
            f"{result.scenario.model.received_symbols} samples were left over; if it was not cut "
            "short, check --scheme, --n1 and --n2"
        )
    if result.invalid:
        warn(
            f"NaN or infinite samples made {result.invalid:,} of the slots invalid, with a K of -1"
        )
    reception, devices = result.reception, result.scenario.devices
    if reception is None:
        if result.slots_lost:
            warn(
                f"gaps in {name} cost {result.slots_lost:,} of its slots; the rest keep their numbers"
            )
        if result.mean > 2 * devices + 100:
            warn(
                f"K comes out near {result.mean:.3g}, far above the {devices} devices, so the samples "
                "are hardly in √mW; give --scale, or --sps if it is a framed waveform"
            )
        return
    if reception.frames_lost:
        total = reception.frames_lost + reception.frames_found
        warn(f"lost {reception.frames_lost:,} of {total:,} frames: {_losses(reception)}")
    if reception.restarts:
        warn("the frame numbers went back, as when a transmitter restarts, and so do the slots'")
    if reception.reference_mer_db < min(
        reception.reference_snr_db - _DISTORTION_DB, _HARMLESS_MER_DB
    ):
        warn(
            f"the reference bursts are distorted ({reception.reference_mer_db:.1f} dB of MER at "
            f"{reception.reference_snr_db:.1f} dB of SNR), so K may be biased; look for clipping, "
            "echoes, a narrow filter or phase noise"
        )
