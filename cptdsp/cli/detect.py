"""`cptdsp detect`."""

import contextlib
import dataclasses
import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from .capture_options import Quantity, capture_options
from .figures import calibration_figures
from .options import Settings, force_option, json_option, scenario_options
from .output import progress_bar, report, say, table
from .pipe_options import pipe_options

if TYPE_CHECKING:
    from ..captures import FileSource
    from ..captures.outputs import Output
    from ..cpt.waveform.reception import Reception
    from ..experiments.detection.result import DetectResult

_KEYS = (
    *("slots", "invalid", "slots_lost", "samples", "left_over", "mean", "variance"),
    *("histogram", "digest", "samples_per_symbol", "lattice", "lattice_predicted"),
)
_COMMONEST = 8


@click.command("detect")
@click.argument("source", metavar="IN")
@click.option(
    "--csv", metavar="OUT", help="Write slot,k_hat,k_relaxed there; - for standard output."
)
@click.option("--plot", metavar="PICTURE", help="Draw K over time, in a .png, .pdf or .svg file.")
@click.option("--digest", is_flag=True, help="Show the SHA-256 of the detected K sequence.")
@click.option(
    "--sps",
    "samples_per_symbol",
    type=float,
    metavar="N",
    help="Read the framed, pulse-shaped waveform, at N samples a symbol: 2 or more, whole or not.",
)
@click.option(
    "--symbol-rate", type=Quantity(), metavar="HZ", help="With the sample rate, sets --sps."
)
@click.option(
    "--signal-offset",
    type=Quantity(),
    default=0,
    metavar="HZ",
    help="How far above the capture's centre the waveform lies.",
)
@click.option(
    "--scale", type=float, help="What aligned symbols were multiplied by, from √mW, when stored."
)
@capture_options
@scenario_options
@pipe_options(receiving=True)
@force_option
@json_option
def command(
    source: str,
    settings: Settings,
    csv: str | None,
    plot: str | None,
    digest: bool,
    force: bool,
    as_json: bool,
    length: int | None,
    **how: Any,
) -> None:
    """Detect K in each slot of a capture or a pipe.

    IN is a file, - for standard input, a ZeroMQ address, or a radio: rtl_tcp://HOST:PORT or
    soapy://driver=NAME. Without --sps it holds bare uplink symbols, slot after slot.

    A SigMF recording from record needs no flags, and any flag wins over what it notes. A lost slot
    has no row in the CSV, and one with a NaN sample, or under a foreign burst, has a K of -1.
    With several antennas, the capture has a channel for each.

    \b
    Examples:
      cptdsp detect uplink.sigmf-meta --csv k.csv
      rtl_sdr -f 868e6 -s 1e6 - | cptdsp detect - --format cu8 --sps 4 --plot k.png
    """
    from ..experiments.detection.result import DetectInterrupted
    from ..experiments.detection.run import detect
    from ..experiments.shared.endpoints import input_files, is_live

    if csv == "-" and as_json:
        raise click.UsageError("--json needs standard output to itself; give --csv a file")
    settings.protect(csv, plot)
    file = _look_at(source, length, how)
    with contextlib.ExitStack() as held:
        picture = None
        if plot is not None:
            inputs = input_files(source, file.info if file else None, how["pipe"])
            picture = held.enter_context(_claim_picture(plot, force, inputs, csv))
        try:
            with progress_bar(file.length if file else length, "samples") as show:
                how |= {"csv": csv, "length": length, "overwrite": force, "progress": show}
                result = detect(source, settings.given, keep=False, **how)
        except DetectInterrupted as interruption:
            # A picture of a part of a file is no replacement for an old one.
            if picture and picture.path.is_file() and not is_live(source):
                picture = None
            if interruption.result.slots:
                _show(interruption.result, picture, digest, csv, as_json)
            raise
        _show(result, picture, digest, csv, as_json)


def _look_at(source: str, length: int | None, how: dict[str, Any]) -> "FileSource | None":
    """Open the source to learn its length and its files, if that does not disturb it."""
    from ..captures import FileSource
    from ..experiments.shared.endpoints import is_live

    if is_live(source):
        return None
    with warnings.catch_warnings(action="ignore"):  # The real opening will give them.
        return FileSource(source, format=how["format"], start=how["start"], length=length)


def _claim_picture(name: str, force: bool, inputs: list[Path], csv: str | None) -> "Output":
    from ..captures.outputs import Output
    from ..experiments.shared.slot_tables import check_table
    from ..plot.pictures import PICTURE_TYPES

    if Path(name).suffix.lower() not in PICTURE_TYPES:
        raise click.BadParameter(
            f"end it in one of {', '.join(PICTURE_TYPES)}", param_hint="--plot"
        )
    check_table(name, overwrite=force, inputs=inputs, outputs=[csv] if csv else [])
    return Output(name, overwrite=force)


def _show(
    result: "DetectResult", picture: "Output | None", digest: bool, csv: str | None, as_json: bool
) -> None:
    if picture is not None:
        from ..plot import detections_figure
        from ..plot.pictures import save_picture

        save_picture(detections_figure(result), picture)
    text = _summary(result) + f"\n\ndigest {result.digest}" * digest
    if csv == "-":
        say(text)
    else:
        report(_as_dict(result), text, as_json)


def _as_dict(result: "DetectResult") -> dict[str, Any]:
    data = {"scheme": result.scenario.scheme} | {key: getattr(result, key) for key in _KEYS}
    if result.reception is not None:
        data |= _reception_dict(result.reception)
    return data | calibration_figures(result.scenario, result.calibration)


def _reception_dict(seen: "Reception") -> dict[str, Any]:
    return dataclasses.asdict(seen) | {
        "dc": [seen.dc.real, seen.dc.imag],
        "tones": [{"frequency": place, "power_dbm": power} for place, power in seen.tones],
        "channels": [_reception_dict(channel) for channel in seen.channels],
    }


def _fault_rows(seen: "Reception", suffix: str) -> dict[str, str]:
    def named(*faults: tuple[str, float | None]) -> list[str]:
        return [text.format(level) for text, level in faults if level is not None]

    mended = [
        f"a tone of {power:.1f} dBm at {100 * place:+z.2f} % of the symbol rate"
        for place, power in seen.tones
    ]
    mended += named(
        ("echoes of {:.1f} dB", seen.echo_db), ("an IQ image of {:.1f} dB", seen.image_db)
    )
    left = named(
        ("{:.1f} dB of compression", seen.compression_db),
        ("{:.1f}° of phase noise", seen.phase_noise_deg),
        ("a late echo of {:.1f} dB", seen.late_echo_db),
    )
    left += [f"foreign bursts in {seen.slots_struck:,} slots"] * bool(seen.slots_struck)
    if mended and seen.frames_mended < seen.frames_found:
        mended[-1] += f" (in {seen.frames_mended:,} of the frames)"
    rows = {f"mended{suffix}": mended, f"not mended{suffix}": left}
    return {name: "\n".join(faults) for name, faults in rows.items() if faults}


def _summary(result: "DetectResult") -> str:
    others = {"lost": result.slots_lost, "invalid": result.invalid}
    rows = {
        "slots": f"{result.slots:,} of {result.scenario.scheme}"
        + " (assumed)" * result._scheme_assumed
        + "".join(f", {count:,} {what}" for what, count in others.items() if count)
    }
    if (seen := result.reception) is not None:
        channels = seen.channels or (seen,)
        rows |= {
            "frames": f"{seen.frames_found:,} found, {seen.frames_lost:,} lost",
            "carrier offset": f"{100 * seen.carrier_offset:+z.3f} % of the symbol rate",
            "clock error": f"{seen.clock_error_ppm:+z.1f} ppm",
            "gain": ", ".join(f"{each.gain_db:z.1f} dB" for each in channels),
            "DC": ", ".join(f"{each.dc:z.2g}" for each in channels),
            "noise": ", ".join(f"{each.noise_dbm:.1f} dBm" for each in channels)
            + f" (the scenario has {result.scenario.noise_dbm:g})",
            "SNR": f"{result.scenario.rx_power_dbm - seen.noise_dbm:z.1f} dB for a device, "
            f"{seen.reference_snr_db:.1f} dB for the reference",
        }
        for index, each in enumerate(channels):
            rows |= _fault_rows(each, f", channel {index}" * (len(channels) > 1))
    if learnt := result.calibration:
        found = "no lattice" if learnt.problem else f"a scale of {learnt.scale:.4f}"
        rows["calibration"] = f"{found}, from the first {learnt.training_slots:,} slots"
    valid = result.slots - result.invalid
    if valid:
        rows["estimate"] = f"mean {result.mean:z.3f}, variance {result.variance:.4g}"
        predicted = result.lattice_predicted
        rows["whole numbers"] = f"the mean of cos 2πk is {result.lattice:z.2f}" + (
            "" if predicted is None else f" (the scenario predicts {predicted:z.2f})"
        )
    width = max(map(len, rows))
    text = "\n".join(
        f"{name * (not index):{width}}  {line}"
        for name, value in rows.items()
        for index, line in enumerate(value.splitlines())
    )
    counts = result.histogram
    commonest = sorted(k for k in (-counts).argsort(kind="stable")[:_COMMONEST] if counts[k])
    shares = [
        ["K", *map(str, commonest)],
        ["% of slots", *(f"{100 * counts[k] / valid:.2f}" for k in commonest)],
    ]
    if rest := counts.sum() - counts[commonest].sum():
        shares = [[*shares[0], "other"], [*shares[1], f"{100 * rest / valid:.2f}"]]
    return f"{text}\n\n{table(shares)}" if valid else text
