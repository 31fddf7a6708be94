"""`cptdsp record`."""

from typing import Any

import click

from ..cpt.identification import Identification
from .capture_options import Quantity
from .figures import calibration_figures, calibration_table
from .options import COUNT, Settings, force_option, identification_options, json_option
from .output import progress_bar, report, say
from .pipe_options import pipe_options

_KEYS = ("slots", "samples", "scale", "samples_per_symbol", "reference_dbm", "seed")


@click.command("record")
@click.argument("out")
@identification_options
@click.option("--slots", type=COUNT, default=1_000_000, show_default=True, help="Slots to write.")
@click.option(
    "--truth",
    metavar="CSV",
    help="Write each slot's true K there, as slot,k, and with --symbols its devices too.",
)
@click.option(
    "--sps",
    "samples_per_symbol",
    type=float,
    metavar="N",
    help="Write the framed, pulse-shaped waveform, at N samples a symbol: 2 or more, whole or not.",
)
@click.option(
    "--symbol-rate", type=Quantity(), metavar="HZ", help="With --sample-rate, sets --sps."
)
@click.option("--sample-rate", type=Quantity(), metavar="HZ", help="Noted in the recording.")
@click.option("--center-frequency", type=Quantity(), metavar="HZ", help="Noted in the recording.")
@click.option(
    "--reference-dbm",
    type=float,
    help="The level of a frame's reference bursts.  [default: 21 dB over the noise, or 3 dB over "
    "the slots]",
)
@click.option("--format", metavar="TYPE", help="Such as cu8 or sc16.  [default: as named, or cf32]")
@click.option(
    "--scale",
    type=float,
    help="Multiplies the samples.  [default: 1 for floats; integers fill their range]",
)
@pipe_options(sending=True)
@force_option
@json_option
def command(
    out: str, settings: Settings, truth: str | None, force: bool, as_json: bool, **how: Any
) -> None:
    """Simulate a cell, and write what its coordinator receives.

    OUT is a file (.sigmf-meta, .cf32, .cu8, .wav and others), - for standard output, or a ZeroMQ
    address. Without --sps it gets bare uplink symbols, slot after slot. SigMF also notes the
    scenario and the scale, so that detect needs no flags. A waveform has a channel for each
    antenna, which SigMF, .npy and .wav can hold. With --symbols or --detector, the devices send
    signatures, for identify.

    \b
    Examples:
      cptdsp record uplink.sigmf-meta --active 12 --truth truth.csv
      cptdsp record air.cu8 --sps 4 --slots 50000
    """
    from ..experiments.recording import record

    piped = "-" in (out, truth)
    if piped and as_json:
        raise click.UsageError("--json needs standard output to itself; write to a file")
    settings.protect(out, truth)
    scenario = settings.scenario()
    with progress_bar(how["slots"], "slots") as show:
        result = record(
            out, scenario, truth=truth, overwrite=force, progress=show, seed=settings.seed, **how
        )

    files = [str(file) for file in result.files]
    sps = result.samples_per_symbol
    form = f"framed at {sps:.6g} samples a symbol" if sps else "aligned symbols"
    if sps and scenario.model.antennas > 1:
        form += f", in each of {scenario.model.antennas} channels"
    where = " and ".join(files) or ("standard output" if out == "-" else out)
    sent, reader = scenario.scheme, "detect"
    if isinstance(scenario, Identification):
        sent, reader = f"signatures for {scenario.detector}", "identify"
    text = f"wrote {result.slots:,} slots of {sent} to {where}"
    text += f"\n{result.samples:,} samples, {form}"
    if result.scale != 1:
        needed = not sps and not any("sigmf" in file.suffix.lower() for file in result.files)
        text += (
            f", scaled by {result.scale:g}" + f": give {reader} --scale {result.scale:g}" * needed
        )
    if figures := calibration_figures(scenario, result.calibration):
        text += f"\n\n{calibration_table({scenario.scheme: figures})}"
    if piped:
        say(text)
    else:
        data = {key: getattr(result, key) for key in _KEYS}
        report({"scheme": scenario.scheme, **data, **figures, "files": files}, text, as_json)
