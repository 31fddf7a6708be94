"""The scenario: the settings, and the scheme that they choose."""

import dataclasses
import os
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from ..interactive import tables
from ..runtime.errors import ParameterError
from ..runtime.model.parameters import one_of
from .editions import edition_of
from .settings.checks import setting, with_checked_names
from .settings.fields import DEFAULT_DEVICES, Settings
from .settings.files import read_settings

if TYPE_CHECKING:
    from .schemes.base import Scheme


def _schemes() -> dict[str, type["Scheme"]]:
    # The schemes load numba, which `cptdsp --help` does without.
    from .schemes.base import scheme_classes

    return scheme_classes()


def _check_scheme(name: str, value: Any) -> str:
    return one_of(name, value.lower() if isinstance(value, str) else value, _schemes())


@with_checked_names
@dataclass(frozen=True, kw_only=True)
class Scenario(Settings):
    """A cell, its traffic and a scheme. The defaults are the paper's.

    The devices fill a ring around the coordinator evenly by area, one in each of Q annuli of
    equal area, with a path loss of 130 + 37.6 log₁₀(d / km) dB. A ring is thus the same for every
    seed, and gives the average over random drops. For any other cell, give `path_gains_db`.

    >>> scenario = Scenario(scheme="u-cpt", active=12)
    >>> scenario.replace(active=2000)
    Traceback (most recent call last):
    cptdsp.runtime.errors.ParameterError: active (2000) cannot be above devices (1000)
    """

    scheme: str = setting(
        "a-cpt-d",
        "The paper's u-cpt, a-cpt-f or a-cpt-d, or our a-cpt-r, a-cpt-s or u-cpt-o.",
        str,
        _check_scheme,
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        for field in dataclasses.fields(self):
            if getattr(self, field.name) != field.default:
                self._check_applies(field)
        self.model.check()

    def _scheme_defaults(self) -> dict[str, float]:
        return dict(_schemes()[_check_scheme("scheme", self.scheme)].defaults)

    def _check_applies(self, field: dataclasses.Field[Any]) -> None:
        other, wanted = field.metadata.get("needs", (None, None))
        if other and getattr(self, other) != wanted:
            raise ParameterError(
                f"{field.name} is only for {wanted} {other}; set {other} to {wanted}"
            )
        if field.metadata.get("by_scheme") and field.name not in self.model.options:
            takers = [name for name, each in _schemes().items() if field.name in each.options]
            raise ParameterError(
                f"{self.scheme} has no use for {field.name}; leave it out, or choose among "
                + ", ".join(sorted(takers))
            )

    @property
    def model(self) -> "Scheme":
        """The scheme's blocks and constants for this scenario, worked out anew after an edit."""
        scheme = _schemes()[self.scheme]
        edition = edition_of(scheme)
        before, model = vars(self).get("_model", (edition, None))
        # A scheme that reads a file, say, may have changed at any time.
        if model is None or edition.code is None or edition != before:
            vars(self)["_model"] = edition, (model := scheme(self))
        if edition != before:
            try:
                model.check()
            except BaseException:
                vars(self)["_model"] = before, None
                raise
        return model

    @classmethod
    def from_file(cls, path: str | os.PathLike[str]) -> "Scenario":
        """Read a TOML scenario file. Its `seed`, if any, is for the command line alone."""
        return cls(
            **{key: value for key, value in read_settings(path, [], cls).items() if key != "seed"}
        )

    def __getstate__(self) -> dict[str, Any]:
        return {key: v for key, v in vars(self).items() if key not in ("_model", "path_gains")}

    def _unusual(self) -> dict[str, Any]:
        """Return the scheme, and the settings that are not at their defaults."""
        defaults = {field.name: field.default for field in dataclasses.fields(self)}
        defaults |= {"scheme": None, "devices": DEFAULT_DEVICES, **self._scheme_defaults()}
        return {key: getattr(self, key) for key in defaults if getattr(self, key) != defaults[key]}

    def _repr_html_(self) -> str:
        unusual, names = self._unusual(), (field.name for field in dataclasses.fields(self))
        usual = {name: getattr(self, name) for name in names if name not in unusual}
        return tables.page(
            tables.pairs(unusual, type(self).__name__), tables.folded("defaults", usual)
        )

    def __repr__(self) -> str:
        texts = {key: repr(value) for key, value in self._unusual().items()}
        shown = (
            f"{key}={text if len(text) < 60 else text[:40] + '…)'}" for key, text in texts.items()
        )
        return f"{type(self).__name__}({', '.join(shown)})"
