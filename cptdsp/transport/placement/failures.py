"""An exception on its way from a worker to the caller."""

import contextlib
import signal
import traceback
from typing import Any, NamedTuple

from ...runtime.errors import BlockError, CptdspError
from .partition import Plan
from .pickling import Codec


class RemoteTraceback(Exception):
    """The traceback in the worker, as text."""


class RemoteFailure(NamedTuple):
    """A worker's exception with its cause and traceback, which pickling would drop."""

    error: BaseException
    cause: BaseException | None
    traceback: str

    @classmethod
    def of(cls, error: BaseException, codec: Codec) -> "RemoteFailure":
        cause = None if error.__cause__ is None else _portable(error.__cause__, codec)
        text = "".join(traceback.format_exception(error.__cause__ or error))
        return cls(_portable(error, codec), cause, text)

    def arrived_from(self, process: str) -> BaseException:
        """Return the error that one process would have raised, with the worker's name added."""
        error, cause = self.error, self.cause
        if not isinstance(error, CptdspError):
            error, cause = BlockError(f"{type(error).__name__}: {error}"), error
        error.args = (f"{error} (in process {process!r})",)
        vars(error)["process"] = process
        remote = RemoteTraceback(f"in process {process!r}\n{self.traceback.rstrip()}")
        if cause is not None:
            cause.__cause__ = remote
        error.__cause__ = remote if cause is None else cause
        return error


def death(plan: Plan, status: int) -> BlockError:
    """Describe the end of a worker that nobody asked to end."""
    how = f"exited with status {status}"
    if status < 0:
        names = {int(each): each.name for each in signal.Signals}
        name = names.get(-status, f"signal {-status}")
        how = f"was killed by {name}" + ", perhaps for lack of memory" * (name == "SIGKILL")
    blocks = [str(block) for block in plan.own_blocks]
    shown = ", ".join(blocks[:3]) + f" and {len(blocks) - 3} more" * (len(blocks) > 3)
    error = BlockError(f"process {plan.process!r}, which ran {shown}, {how}")
    vars(error)["process"] = plan.process
    return error


def _portable(error: BaseException, codec: Codec) -> Any:
    """Return something that unpickles as this error, or as near to it as can be."""
    kind, text = type(error), str(error)
    for candidate in (error, _Bare(kind, error.args, vars(error)), _Bare(kind, (text,), {})):
        with contextlib.suppress(Exception):
            if str(codec.loads(codec.dumps(candidate))) == text:
                return candidate
    return RuntimeError(f"{kind.__name__}: {text}")


class _Bare:
    """Unpickles as an exception without calling its `__init__`, which may want other arguments."""

    def __init__(self, kind: type, args: tuple[Any, ...], attributes: dict[str, Any]) -> None:
        self._recipe = _new_exception, (kind, args), attributes

    def __reduce__(self) -> Any:
        return self._recipe


def _new_exception(kind: type[BaseException], args: tuple[Any, ...]) -> BaseException:
    error = kind.__new__(kind)
    error.args = args
    return error
