"""What `detect` checks before it starts, and what it tells the user afterwards."""

import math

import numpy as np

from ...captures.datatypes import find_datatype
from ...captures.errors import CaptureError, warn
from ...captures.recording import SCALE_KEY, CaptureInfo
from ...cpt.scenario import Scenario
from ...cpt.waveform.frame import FrameError
from ...cpt.waveform.hunting import MAX_CARRIER_OFFSET
from ...cpt.waveform.reception import Reception
from ...cpt.waveform.slots import slot_model
from ...runtime.arrays import Array
from ...runtime.errors import CptdspError, ParameterError
from ...runtime.model.parameters import real
from .result import DetectResult
from .trust import Lattice, blind_hint, frame_doubts, lattice_doubt

# Off the pilot there is only noise. Over this many values, its power exceeds its mean by this
# factor less than once in 10¹⁵.
_STRETCH_VALUES, _BEYOND_CHANCE = 256, 1.6
_HARMLESS_NOISE_RATIO = 2
# Rounding to integers may leave this share of the signal's power there.
_HARMLESS_LEAK = 1e-3


def check_samples(name: str, format: str, channels: int, scenario: Scenario, framed: bool) -> None:
    datatype, antennas = find_datatype(format), scenario.model.antennas
    if datatype and not datatype.is_complex:
        problem = (
            f"{name} holds real samples, and detection needs I and Q; if its values are I and Q "
            "in turn, give a complex --format (format=)"
        )
        raise FrameError(f"no frames found: {problem}") if framed else CaptureError(problem)
    if channels == antennas:
        return
    if antennas > 1 and framed:
        raise ParameterError(
            f"{scenario.scheme} here has {antennas} antennas, so its waveform needs {antennas} "
            f"channels, and {name} gives {channels}; read all of a SigMF, .npy or WAV file that "
            "has them, or check --scheme and --antennas"
        )
    if channels > 1 and not framed and channels == scenario.model.received_symbols:
        raise ParameterError(
            f"{name} has {channels} columns, as many as a slot has symbols; if each row is a slot, "
            "save it flat, as with array.ravel(); if they are channels, give --channel (channel=)"
        )
    if channels > 1:
        raise ParameterError(
            f"{name} has {channels} channels; choose one with --channel (channel=)"
            + f", or give one for each of the {antennas} antennas" * (antennas > 1)
        )


def symbol_scale(name: str, format: str, info: CaptureInfo | None, stated: float | None) -> float:
    """Return the stored samples over the same in √mW."""
    if stated is not None:
        return real("scale", stated, at_least=1e-30, at_most=1e30)
    if info and SCALE_KEY in info.metadata:
        return info.scale
    datatype = find_datatype(format)
    if datatype and datatype.kind != "f":
        raise CaptureError(
            f"{name} holds integers, and nothing says what they are in √mW; give the --scale "
            "(scale=) that record reported, or --sps (samples_per_symbol=) for a framed waveform"
        )
    return 1.0


def integer_step(format: str) -> float:
    """Return the step between stored values, as they are read; 0 for floats."""
    datatype = find_datatype(format)
    return 2.0 ** (1 - datatype.bits) if datatype and datatype.kind != "f" else 0.0


def in_symbol_rates(
    offset: float, sps: float, symbol_rate: float | None, sample_rate: float | None
) -> float:
    """Convert a signal offset from Hz."""
    if not real("signal_offset", offset):
        return 0.0
    sample_rate = sample_rate or (symbol_rate and symbol_rate * sps)
    if not sample_rate:
        raise ParameterError("a signal offset in Hz needs the --sample-rate (sample_rate=)")
    half = sample_rate / 2
    return real("signal_offset", offset, at_least=-half, at_most=half) / sample_rate * sps


def nothing_found(name: str, result: DetectResult) -> CptdspError:
    if result.reception is None:
        return CaptureError(
            f"{name} holds no whole slot: it gave {result.samples:,} samples, and a slot of "
            f"{result.scenario.scheme} has {result.scenario.model.received_symbols}"
        )
    if result.reception.frames_lost:
        return FrameError(
            f"no frames found whole in {name} (lost: {_losses(result.reception)}); record for "
            "longer, and check --sps, the signal's level, and that the recorder drops no samples"
        )
    return FrameError(
        f"no frames found in {name} ({result.samples:,} samples, {result.samples_per_symbol:.6g} "
        "a symbol); check --sps or --symbol-rate, --format and --swap-iq, and see with `cptdsp "
        f"plot` that a CPT waveform lies at the centre or at --signal-offset, to "
        f"{100 * MAX_CARRIER_OFFSET:.0f} % of the symbol rate, and clear of stronger signals"
    )


def warn_of_trouble(name: str, result: DetectResult) -> None:
    struck = result.reception.slots_struck if result.reception else 0
    if struck:
        warn(
            f"bursts or impulses from another source struck {struck:,} of the slots, which are "
            "invalid, with K = -1"
        )
    if (spoilt := result.invalid - struck) > 0:
        warn(f"NaN or infinite samples made {spoilt:,} of the slots invalid, with K = -1")
    if result.reception is not None:
        _warn_of_frames(result.reception)
        return
    scenario = result.scenario
    if result.left_over:
        warn(
            f"{name} ends in a partial slot: {result.left_over} of "
            f"{scenario.model.received_symbols} samples were left over; if it was not cut short, "
            "check --scheme, --n1 and --n2"
        )
    if result.slots_lost:
        warn(f"gaps cost {result.slots_lost:,} of the slots of {name}; the rest keep their numbers")


def warn_of_waveform(result: DetectResult, lattice: Lattice, step: float) -> None:
    """Warn of what the receiver could not mend."""
    if not (result.slots and result.reception):
        return
    step /= 10 ** (result.reception.gain_db / 20)
    if doubt := frame_doubts(result, lattice_doubt(result.scenario, lattice, step)):
        warn(doubt)


def warn_of_symbols(
    name: str, result: DetectResult, first_symbols: Array, lattice: Lattice, step: float
) -> None:
    """Warn if aligned symbols do not look like the scenario's."""
    scenario = result.scenario
    if math.hypot(result.mean, math.sqrt(result.variance)) > 3 * scenario.devices + 100:
        warn(
            f"the estimates of K lie far outside 0 to {scenario.devices}, so the samples are "
            "hardly in √mW; give --scale, or --sps for a framed waveform"
        )
    elif ratio := _excess_off_pilot(scenario, first_symbols):
        warn(
            f"{name} does not look like aligned symbols of {scenario.scheme}: the power off the "
            f"pilot reaches {10 * math.log10(ratio):.0f} dB above the noise, so K may be wrong; "
            "give --sps for a framed waveform, or check --scheme, --scale, --pilot and --noise-dbm"
        )
    elif doubt := lattice_doubt(scenario, lattice, step):
        warn(
            f"{doubt}, so K may be wrong; check --scale, --rx-power-dbm, --noise-dbm and --scheme, "
            f"and that the symbols have the right gain and phase{blind_hint(scenario)}"
        )


def _excess_off_pilot(scenario: Scenario, symbols: Array) -> float | None:
    """Return the power off the pilots over the noise's, if nothing in the scenario explains it."""
    if (slots := slot_model(scenario)).smear or not slots.spare:
        return None
    pilots, (count, length) = slots.pilots.astype(complex), slots.pilots.shape
    bursts = symbols.reshape(-1, length)
    bursts = bursts[np.isfinite(bursts).all(axis=1)]
    # In stretches, since only the reference bursts of a waveform may stand out.
    stretch = -(-_STRETCH_VALUES // (length - count))
    if len(bursts) < stretch:
        return None
    parts = bursts[: len(bursts) // stretch * stretch].reshape(-1, stretch, length)
    total = np.sum(abs(parts) ** 2, axis=(1, 2))
    off_pilot = total - np.sum(abs(parts @ pilots.conj().T) ** 2, axis=(1, 2))
    ratios = off_pilot / (stretch * (length - count) * scenario.noise_power)
    usual = np.clip(np.median(ratios), 1, _HARMLESS_NOISE_RATIO)
    odd = (ratios > _BEYOND_CHANCE * usual) & (off_pilot > _HARMLESS_LEAK * total)
    return float(ratios[odd].max()) if odd.any() else None


def _warn_of_frames(seen: Reception) -> None:
    if seen.frames_lost:
        total = seen.frames_lost + seen.frames_found
        warn(f"lost {seen.frames_lost:,} of {total:,} frames: {_losses(seen)}")
    if seen.restarts:
        warn("the frame numbers went back, as when a transmitter restarts, and so do the slots'")


def _losses(reception: Reception) -> str:
    return "; ".join(f"{count:,} where {reason}" for reason, count in reception.losses.items())
