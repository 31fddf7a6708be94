"""Running one flowgraph over several processes, for `Flowgraph.place`.

`partition` cuts the graph into parts, and `part` schedules one of them. A stream between two parts
takes a `crossing`, with its items in shared `memory`. `run` supervises all from the caller's
process: it holds the `resources`, starts `children`, each of which runs `worker`, and talks to them
over a `channel`.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
