"""The `cptdsp` command: finds the subcommand, and turns each failure into a short message."""

import contextlib
import gc
import logging
import os
import signal
import sys
import threading
import warnings
from collections.abc import Sequence
from importlib import import_module
from typing import Any, NoReturn

import click

from .. import __version__
from ..runtime.errors import CptdspError, CptdspWarning, suggestion
from .output import say

# Listed here so that `--help` imports none of them.
COMMANDS = {
    "simulate": "Run a CPT chain sample by sample, and score it.",
    "theory": "Work out the same figures from formulas.",
    "identify": "Find which devices are active, in a simulation or a capture.",
    "sweep": "Simulate over a grid of scenario parameters.",
    "reproduce": "Redo the paper's table and figures.",
    "record": "Write what the coordinator receives.",
    "detect": "Detect K in each slot of a capture or a pipe.",
    "info": "Say what a capture holds.",
    "plot": "Draw a capture, or a sweep's results.",
    "stream": "Move samples between files, ZeroMQ addresses and radios.",
    "grc": "Put the blocks in GNU Radio Companion's palette.",
}

_INTERRUPTED = 130


class _LazyGroup(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name in COMMANDS:
            command: click.Command = import_module(f".{cmd_name}", __package__).command
            return command
        if ctx.resilient_parsing or cmd_name.startswith("-"):
            return None
        raise click.UsageError(f"unknown command {cmd_name!r}; {suggestion(cmd_name, COMMANDS)}")

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        with formatter.section("Commands"):
            formatter.write_dl(list(COMMANDS.items()))


@click.group(cls=_LazyGroup, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, prog_name="cptdsp")
def cli() -> None:
    """Streaming DSP blocks, and the chains that count active IoT devices.

    \b
    Example:
      cptdsp simulate --scheme a-cpt-d --active 12
    """


class _StatusHandler(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        say(record.getMessage())


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    say(f"warning: {message}")


def _interrupt_again(ignored: Any) -> None:
    """Python drops a Ctrl-C that falls in one of the compiler's callbacks."""
    if ignored.exc_type is KeyboardInterrupt:
        threading.Timer(0.02, signal.raise_signal, [signal.SIGTERM]).start()
    else:
        sys.__unraisablehook__(ignored)


def main(arguments: Sequence[str] | None = None) -> NoReturn:
    """Run the command line and exit."""
    # Importing numba makes a great many objects that all stay. Searching them for garbage, again
    # and again and once more at exit, would take a quarter of a short run.
    gc.set_threshold(200_000)
    logger = logging.getLogger("cptdsp")
    logger.handlers, logger.propagate = [_StatusHandler()], False
    logger.setLevel(logging.INFO)
    warnings.showwarning = _show_warning
    warnings.simplefilter("default", CptdspWarning)
    # A console that lacks Greek letters gets question marks, not a crash.
    with contextlib.suppress(AttributeError):
        sys.stdout.reconfigure(errors="replace")  # type: ignore[union-attr]
    # Being told to end closes files as Ctrl-C does.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    sys.unraisablehook = _interrupt_again
    status = _run(arguments)
    if status == _INTERRUPTED:
        # Everything is closed. A thread may still be inside the compiler, so do not wait for it.
        os._exit(status)
    gc.freeze()
    sys.exit(status)


def _run(arguments: Sequence[str] | None) -> int:
    try:
        status = cli.main(arguments, "cptdsp", standalone_mode=False)
        sys.stdout.flush()
        return status if isinstance(status, int) else 0
    except (KeyboardInterrupt, click.Abort):
        say("interrupted")
        return _INTERRUPTED
    except click.exceptions.NoArgsIsHelpError as error:
        say(error.format_message())
        return error.exit_code
    except click.ClickException as error:
        say(f"error: {error.format_message()}")
        if context := getattr(error, "ctx", None):
            say(f"see '{context.command_path} --help'")
        return error.exit_code
    except (CptdspError, OSError, MemoryError) as error:
        cause = error.__cause__ if isinstance(error.__cause__, BrokenPipeError) else error
        if isinstance(cause, BrokenPipeError):
            # The reader has all that it wants. Python's own last flush must not complain.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        else:
            say(f"error: {_describe(error)}")
        return 1


def _describe(error: Exception) -> str:
    if isinstance(error, MemoryError):
        return "out of memory; try fewer active devices or fewer symbols"
    if isinstance(error, OSError) and error.strerror:
        return f"{error.filename}: {error.strerror}" if error.filename else error.strerror
    return str(error)
