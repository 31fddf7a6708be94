"""`cptdsp stream`."""

from typing import Any

import click

from .capture_options import capture_options
from .options import force_option, json_option
from .output import progress_bar, report, say
from .pipe_options import pipe_options


@click.command("stream")
@click.argument("source", metavar="SRC")
@click.argument("destination", metavar="DST")
@capture_options
@click.option(
    "--output-format", metavar="TYPE", help="The sample type of DST.  [default: as named, or cf32]"
)
@click.option("--scale", type=float, default=1.0, help="Multiplies the samples.")
@click.option("--repeat", is_flag=True, help="Play a file again and again, without end.")
@click.option("--throttle", is_flag=True, help="Keep to the sample rate, as a radio would.")
@pipe_options(receiving=True, sending=True)
@force_option
@json_option
def command(
    source: str, destination: str, length: int | None, force: bool, as_json: bool, **how: Any
) -> None:
    """Move samples between files, ZeroMQ addresses and radios, converting on the way.

    SRC and DST are each a file, - for standard input or output, or an address such as
    tcp://127.0.0.1:5555 or ipc:///tmp/iq. A sender binds and a receiver connects, as in GNU Radio.
    Rate, frequency, time and metadata go along wherever DST has a place for them.

    A radio is rtl_tcp://HOST:PORT or soapy://driver=NAME. As DST, a soapy:// radio transmits.

    \b
    Examples:
      cptdsp stream g001_433.92M_250k.cu8 door.sigmf-meta
      cptdsp stream door.sigmf-meta tcp://127.0.0.1:5555 --throttle
      cptdsp stream tcp://127.0.0.1:5555 copy.cf32 --samples 1e6
      cptdsp stream soapy://driver=rtlsdr air.sigmf-meta --center-frequency 433.92M --gain 30
    """
    from ..experiments.streaming import expected_samples, stream

    if destination == "-" and as_json:
        raise click.UsageError("--json needs standard output to itself; write to a file")
    formats = how["format"], how["output_format"]
    total = expected_samples(source, destination, *formats, start=how["start"], length=length)
    with progress_bar(None if how["repeat"] else total, "samples") as show:
        result = stream(source, destination, length=length, overwrite=force, progress=show, **how)
    where = "standard output" if destination == "-" else destination
    text = f"moved {result.samples:,} samples to {where}"
    if result.lost:
        text += f"; {result.lost:,} more were lost on the way here"
    if destination == "-":
        say(text)
    else:
        report(vars(result), text, as_json)
