"""The flags that say how to read a capture. Their names are `open_source`'s arguments."""

import functools
import re
from collections.abc import Callable
from decimal import Decimal, InvalidOperation
from typing import Any, TypeVar

import click

Command = TypeVar("Command", bound=Callable[..., Any])


class Quantity(click.ParamType):
    """A number as SDR tools take it: 2400000, 2.4e6, 2.4M or 2.4MHz."""

    name = "number"

    def __init__(self, whole: bool = False) -> None:
        self.whole = whole

    def convert(self, value: Any, param: Any, ctx: Any) -> float:
        match = re.fullmatch(r"([-+\d._e]+) ?([kmg]?)(hz|sps|s/s)?", str(value).strip().lower())
        try:
            number = Decimal(match[1]).scaleb(3 * " kmg".index(match[2] or " ")) if match else None
        except (InvalidOperation, ArithmeticError):
            number = None
        if number is None or number.adjusted() > 18:
            self.fail(f"{value!r} is not a number such as 2400000, 2.4e6 or 2.4M", param, ctx)
        if self.whole and (number < 0 or number != int(number)):
            self.fail(f"{value!r} is not a whole number of 0 or more", param, ctx)
        return int(number) if self.whole else float(number)


_TUNING = (
    click.option(
        "--sample-rate",
        type=Quantity(),
        metavar="HZ",
        help="Overrules a file's rate, or sets a radio's.",
    ),
    click.option(
        "--center-frequency",
        type=Quantity(),
        metavar="HZ",
        help="Overrules a file's frequency, or tunes a radio.",
    ),
    click.option(
        "--gain",
        "gain_db",
        type=float,
        metavar="DB",
        help="A radio's gain.  [default: automatic, for a receiver that can]",
    ),
)
_READING = (
    click.option(
        "--format",
        metavar="TYPE",
        help="The sample type, such as cu8, cs8, sc16 or cf32, if the file does not say.",
    ),
    click.option("--start", type=Quantity(True), default=0, metavar="N", help="Skip N samples."),
    click.option(
        "--samples", "length", type=Quantity(True), metavar="N", help="Read N samples at most."
    ),
    click.option(
        "--channel", type=click.IntRange(0), metavar="N", help="Read this channel, counted from 0."
    ),
    click.option("--swap-iq", is_flag=True, help="Exchange I and Q, which mirrors the spectrum."),
    click.option("--verify", is_flag=True, help="First check the data against SigMF's SHA-512."),
)


def file_options(command: Command) -> Command:
    """Add the flags for samples whose rate and frequency do not matter."""
    return functools.reduce(lambda done, option: option(done), reversed(_READING), command)


def capture_options(command: Command) -> Command:
    return file_options(functools.reduce(lambda done, o: o(done), reversed(_TUNING), command))
