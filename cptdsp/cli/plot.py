"""`cptdsp plot`: a picture of a capture, or of a sweep."""

from pathlib import Path
from typing import Any

import click

from .capture_options import capture_options
from .options import force_option, json_option, refuse_given
from .output import progress_bar, report

_VIEWS = ("power", "spectrogram", "spectrum")


@click.command("plot")
@click.argument("file")
@click.option(
    "-o",
    "--output",
    metavar="PICTURE",
    help="A .png, .pdf, .svg or .jpg file.  [default: FILE's name as a .png, in this folder]",
)
@click.option(
    "--view",
    "views",
    type=click.Choice(_VIEWS, case_sensitive=False),
    multiple=True,
    help="What to draw; may be repeated.  [default: all three]",
)
@click.option("--fft-size", type=int, metavar="N", help="[default: 1024, or less for a short file]")
@click.option(
    "--x",
    metavar="SETTING",
    help="For a sweep: the varied setting along x.  [default: the first that is a number]",
)
@click.option(
    "--y",
    type=click.Choice(("error_rate", "success"), case_sensitive=False),
    default="error_rate",
    help="For a sweep: what to draw.  [default: error_rate]",
)
@capture_options
@force_option
@json_option
def command(
    file: str,
    output: str | None,
    views: tuple[str, ...],
    fft_size: int | None,
    x: str | None,
    y: str,
    force: bool,
    as_json: bool,
    **reading: Any,
) -> None:
    """Draw a capture's power over time, spectrogram and spectrum, or a sweep's error rates.

    FILE is a capture of any size, or - for standard input. Of several channels, the first is
    drawn unless --channel names another. Of a radio, rtl_tcp://HOST:PORT or soapy://driver=NAME,
    one second is drawn unless you give --samples.

    FILE may also be the .csv or .json file of a sweep, even one that is still running. Its first
    varied setting goes along x, the second makes curves, and any others make panels.

    \b
    Examples:
      cptdsp plot uplink.sigmf-meta
      cptdsp plot dump.bin --format cu8 --sample-rate 2M --view spectrum -o spectrum.pdf
      cptdsp plot study.csv --x xi -o study.pdf
    """
    from ..captures.outputs import Output
    from ..plot.pictures import PICTURE_TYPES, save_picture
    from ..plot.sweep_table import is_sweep_file

    if output is not None and Path(output).suffix.lower() not in PICTURE_TYPES:
        raise click.BadParameter(
            f"end it in one of {', '.join(PICTURE_TYPES)}", param_hint="--output"
        )
    if is_sweep_file(file):
        from ..plot import sweep_figure

        refuse_given(
            ["views", "fft_size", *reading],
            f"is for captures, and {file} holds a sweep; leave it out",
        )
        with Output(output or f"{Path(file).stem}.png", overwrite=force, inputs=[file]) as picture:
            save_picture(sweep_figure(file, x=x, y=y), picture)
        report({"picture": str(picture.path)}, f"wrote {picture.path}", as_json)
        return

    from ..experiments.shared.radios import open_capture
    from ..plot import capture_figure

    refuse_given(["x", "y"], f"is for a sweep's file, and none is found at {file}; check the name")
    reading["channel"] = reading["channel"] or 0
    source = open_capture(file, **reading)
    stem = source.info.files[0].stem if source.info.files else "capture"
    with (
        Output(output or f"{stem}.png", overwrite=force, inputs=source.info.files) as picture,
        progress_bar(source.length, "samples") as show,
    ):
        figure = capture_figure(source, views=views or _VIEWS, fft_size=fft_size, progress=show)
        save_picture(figure, picture)
    channels = source.info.channels
    which = f" (channel {reading['channel']} of {channels})" if channels > 1 else ""
    report({"picture": str(picture.path)}, f"wrote {picture.path}{which}", as_json)
