"""Running one flowgraph over several processes, for `Flowgraph.place`.

`partition` cuts the graph into parts joined by pipes, and `part` schedules one of them. `run`
supervises them all from the caller's process: it starts `children`, each of which runs `worker`,
and talks to them over a `channel`.
"""

from typing import TYPE_CHECKING

from ..._lazy import lazy_exports

if TYPE_CHECKING:
    from .run import PlacedRun

__all__ = ["PlacedRun"]

__getattr__, __dir__ = lazy_exports(__name__)
