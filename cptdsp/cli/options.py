"""Flags that several commands share."""

import contextlib
import dataclasses
import functools
from collections.abc import Callable, Collection
from dataclasses import dataclass
from decimal import Decimal, InvalidOperation
from pathlib import Path
from typing import Any

import click
from click.core import ParameterSource

from ..cpt.identification import Identification
from ..cpt.scenario import Scenario
from ..cpt.settings.fields import overridden
from ..cpt.settings.limits import IDENTIFICATION_FIELDS
from ..runtime.errors import ParameterError
from ..runtime.model.parameters import whole
from .scheme_files import mistakes_located, scheme_named

json_option = click.option("--json", "as_json", is_flag=True, help="Print one JSON object.")
force_option = click.option("--force", is_flag=True, help="Overwrite files that exist.")


def refuse_given(names: Collection[str], reason: str) -> None:
    """Refuse any of these options that was typed."""
    context = click.get_current_context()
    for option in context.command.params:
        name = option.name or ""
        if name in names and context.get_parameter_source(name) is ParameterSource.COMMANDLINE:
            raise click.UsageError(f"{option.opts[0]} {reason}")


class _Count(click.ParamType):  # type: ignore[type-arg]
    """A whole number, which may be written as 4e6 or 4_000_000."""

    name = "integer"

    def convert(self, value: Any, param: Any, ctx: Any) -> int:
        with contextlib.suppress(InvalidOperation):
            number = Decimal(value)
            if number.is_finite() and number.adjusted() < 40 and number == int(number):
                return int(number)
        raise click.BadParameter(f"{value!r} is not a whole number, such as 4000000 or 4e6")


COUNT = _Count()

_TYPES: dict[type, Any] = {int: COUNT, float: float}
_FLAGS = {"path_gains_db": "--path-gains"}
_METAVARS = {
    "pilot": "ones|zadoff-chu|FILE",
    "path_gains_db": "FILE",
    "scheme": "NAME|FILE.py",
    "signatures": "FILE",
    "prior": "binomial|poisson|FILE",
}


@dataclass(frozen=True)
class Settings:
    """What the user said about the scenario: a file's settings, and flags over them.

    Attributes:
        given: the scenario's fields that were set, and no others.
        seed: the seed, or 0.
        files: the files that were read, which no output may replace.
    """

    given: dict[str, Any]
    seed: int
    files: list[Path]

    def scenario(self, **changes: Any) -> Scenario:
        """Return the scenario: an Identification, if any setting is one's own."""
        fields = self.given | changes
        is_counting = fields.keys().isdisjoint(IDENTIFICATION_FIELDS)
        return (Scenario if is_counting else Identification).from_dict(fields)

    def protect(self, *outputs: str | Path | None) -> None:
        """Refuse any output that is one of the files which the settings were read from."""
        from ..captures.outputs import check_output

        for output in filter(None, outputs):
            path = Path(output).expanduser()
            if str(output) != "-" and path.is_file() and any(map(path.samefile, self.files)):
                check_output(path, overwrite=True, inputs=self.files)

    def paper_scenarios(self) -> list[Scenario]:
        """Return a scenario for each of the paper's schemes, for when none was named."""
        from ..cpt.schemes.base import PAPER_SCHEMES, scheme_classes

        for field in dataclasses.fields(Scenario):
            if not field.metadata.get("by_scheme"):
                continue
            changed = self.given.get(field.name, field.default) != field.default
            takers = {name for name, each in scheme_classes().items() if field.name in each.options}
            if changed and not takers >= set(PAPER_SCHEMES):
                raise ParameterError(
                    f"only some schemes have a use for {field.name}; name one with --scheme: "
                    + ", ".join(sorted(takers))
                )
        scenarios, failures = [], []
        for scheme in PAPER_SCHEMES:
            try:
                scenarios.append(self.scenario(scheme=scheme))
            except ParameterError as error:
                failures.append(error)
        if failures:
            hint = "; with no --scheme the paper's three all run, so name one" * bool(scenarios)
            raise ParameterError(f"{failures[0]}{hint}")
        return scenarios


def scenario_options(command: Callable[..., Any]) -> Callable[..., Any]:
    """Add a flag for each field of Scenario, --seed and --config; pass them on as `settings`."""
    return _with_settings(command, Scenario)


def identification_options(command: Callable[..., Any]) -> Callable[..., Any]:
    """The same, with the fields that an Identification adds."""
    return _with_settings(command, Identification)


def _with_settings(command: Callable[..., Any], kind: type[Scenario]) -> Callable[..., Any]:
    # Identification's own come first in --help.
    fields = sorted(dataclasses.fields(kind), key=lambda f: f.name not in IDENTIFICATION_FIELDS)

    @functools.wraps(command)
    def with_settings(config: Path | None, **arguments: Any) -> Any:
        from ..cpt.settings.files import load_list, read_settings

        flags = {name: arguments.pop(name) for name in (*(f.name for f in fields), "seed")}
        files: list[Path] = []
        given = {} if config is None else read_settings(config, files, kind)
        typed = {
            name: load_list(name, value, Path(), files)
            for name, value in flags.items()
            if value is not None
        }
        given = overridden(kind, given, typed)
        seed = whole("seed", given.pop("seed", 0))
        if flags["scheme"] is not None:
            given["scheme"] = scheme_named(flags["scheme"], files)
        with mistakes_located(files):
            return command(settings=Settings(given, seed, files), **arguments)

    options = [
        *map(_field_option, fields),
        click.option("--seed", type=COUNT, help="Decides all random numbers.  [default: 0]"),
        click.option(
            "--config",
            type=click.Path(path_type=Path),
            metavar="FILE.toml",
            help="Read these settings from a file; flags win over it.",
        ),
    ]
    return functools.reduce(lambda done, option: option(done), reversed(options), with_settings)


def _field_option(field: dataclasses.Field[Any]) -> Any:
    flag = _FLAGS.get(field.name, "--" + field.name.replace("_", "-"))
    kind, text = field.metadata["kind"], field.metadata["help"]
    if field.name == "scheme":
        text += " Or your own, as FILE.py or FILE.py:NAME."
    if kind is bool:
        return click.option(f"{flag}/--no-{flag[2:]}", field.name, default=None, help=text)
    return click.option(
        flag,
        field.name,
        type=_TYPES.get(kind, str),
        metavar=_METAVARS.get(field.name) or "|".join(field.metadata.get("choices", ())) or None,
        help=text if field.default is None else f"{text}  [default: {field.default}]",
    )
