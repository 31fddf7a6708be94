"""Results go to standard output; progress, status and warnings to standard error."""

import contextlib
import json
import math
import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import click

# A run shorter than this shows no bar.
_BAR_DELAY_S = 1.0
# In a log file, every redrawing of the bar stays.
_LOGGED_BAR_INTERVAL_S = 5.0


def say(message: str) -> None:
    """Write a line to standard error, above the progress bar if there is one."""
    bars = sys.modules.get("tqdm")
    with contextlib.suppress(OSError):
        if bars is not None and sys.stderr.isatty():
            bars.tqdm.write(message, file=sys.stderr)
        else:
            click.echo(message, err=True)


def report(data: Mapping[str, Any], text: str, as_json: bool) -> None:
    """Print a result, as one JSON object or as text. In JSON, NaN and infinity become null."""
    click.echo(json.dumps(_plain(data), allow_nan=False) if as_json else text)


def _plain(value: Any) -> Any:
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def table(rows: Sequence[Sequence[str]]) -> str:
    """Lay out rows in columns: the first to the left, the others to the right."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join(
        "  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]).rstrip()
        for row in rows
    )


@contextlib.contextmanager
def progress_bar(total: int | None, unit: str) -> Iterator[Callable[[int], None]]:
    """Give a callback that takes the count so far, and draws a bar once the run proves long."""
    from tqdm import tqdm

    on_screen = sys.stderr.isatty()
    with tqdm(
        total=total,
        unit=f" {unit}",
        unit_scale=total is None or total >= 10_000,
        # A share has no count or rate worth showing.
        bar_format="{l_bar}{bar}| [{elapsed}<{remaining}]" if unit == "%" else None,
        leave=not on_screen,
        delay=_BAR_DELAY_S if on_screen else _LOGGED_BAR_INTERVAL_S,
        mininterval=0.1 if on_screen else _LOGGED_BAR_INTERVAL_S,
    ) as bar:
        yield lambda done: bar.update(done - bar.n)
