"""`cptdsp info`: what a capture holds."""

import math
from typing import TYPE_CHECKING, Any

import click

from .capture_options import capture_options
from .options import json_option
from .output import progress_bar, report

if TYPE_CHECKING:
    from ..captures.recording import Capture

_NOTES = {"core:description": "description", "core:author": "author", "core:hw": "hardware"}
_LISTED_CHANNELS = 8


@click.command("info")
@click.argument("file")
@capture_options
@click.option("--no-power", is_flag=True, help="Read the headers only, and skip the mean power.")
@json_option
def command(file: str, no_power: bool, as_json: bool, **reading: Any) -> None:
    """Show what a capture holds: its type, length, rate, frequency and power.

    FILE is a capture of any supported kind, or - for standard input. The length and the power
    are those of the part that --start and --samples choose. Of a radio, rtl_tcp://HOST:PORT
    or soapy://driver=NAME, that is one second unless you say.

    \b
    Examples:
      cptdsp info g001_433.92M_250k.cu8
      rtl_sdr - | cptdsp info - --format cu8 --samples 1M
    """
    from ..captures import mean_power
    from ..experiments.shared.radios import RadioCapture, open_capture

    source = open_capture(file, **reading)
    samples, power = source.length, None
    if no_power and isinstance(source, RadioCapture):
        source.glance()
    # A long file takes a while to measure, and its headers need not wait for that.
    headers_first = not (as_json or no_power or source.blocking)
    if headers_first:
        click.echo(_text(_facts(source, samples, None), source.info.metadata))
    if not no_power:
        with progress_bar(source.length, "samples") as show:

            def count(done: int) -> None:
                nonlocal samples
                samples = done
                show(done)

            samples = 0
            power = mean_power(source, progress=count)
    facts = _facts(source, samples, power)
    text = _text(facts, source.info.metadata)
    report(facts, text.splitlines()[-1] if headers_first else text, as_json)


def _facts(source: "Capture", samples: int | None, power: object) -> dict[str, Any]:
    from ..captures.times import format_time, known_time

    info = source.info
    # The tags follow --start, where the capture may have been retuned since its beginning.
    first = {tag.key: tag.value for tag in source.tags if tag.offset == 0}
    rate = first.get("rx_rate", info.sample_rate)
    time = known_time(first.get("rx_time"))
    return {
        "files": [str(file) for file in info.files],
        "container": info.container,
        "format": info.format,
        "is_complex": info.is_complex,
        "channels": info.channels,
        "samples": samples,
        "sample_rate": rate,
        "center_frequency": first.get("rx_freq", None if source.start else info.center_frequency),
        "duration_s": samples / rate if rate and samples is not None else None,
        "start_time": time and format_time(time),
        "annotations": sum(tag.key == "annotation" for tag in source.tags),
        "scale": info.scale,
        "mean_power": power,
    }


def _text(facts: dict[str, Any], metadata: dict[str, Any]) -> str:
    kind = "complex" if facts["is_complex"] else "real"
    powers = [_power(power) for power in facts["mean_power"] or []]
    unlisted = ", ..." * (len(powers) > _LISTED_CHANNELS)
    rows = {
        "file": ", ".join(facts["files"]),
        "format": f"{facts['container']}, {facts['format']} ({kind})",
        "channels": facts["channels"],
        "samples": "unknown" if facts["samples"] is None else f"{facts['samples']:,}",
        "sample rate": _with_prefix(facts["sample_rate"], "S/s"),
        "centre frequency": _with_prefix(facts["center_frequency"], "Hz"),
        "duration": facts["duration_s"] and f"{facts['duration_s']:.6g} s",
        "start time": facts["start_time"],
        "annotations": facts["annotations"],
        "scaled by": facts["scale"] != 1 and f"{facts['scale']:.6g}",
        **{label: str(metadata.get(key) or "")[:200] for key, label in _NOTES.items()},
        "mean power": ", ".join(powers[:_LISTED_CHANNELS]) + unlisted,
    }
    # A file's own text must not be able to steer the terminal.
    lines = (f"{label:<18}{value}" for label, value in rows.items() if value)
    return "\n".join("".join(c if c.isprintable() else " " for c in line) for line in lines)


def _with_prefix(value: float | None, unit: str) -> str:
    if value is None:
        return "unknown"
    size, prefix = next(p for p in ((1e6, "M"), (1e3, "k"), (0, "")) if abs(value) >= p[0])
    return f"{value / (size or 1):.12g} {prefix}{unit}"


def _power(power: float | None) -> str:
    if power is None:
        return "none"
    return f"{power:.6g} ({10 * math.log10(power):.1f} dBFS)" if power else "0"
