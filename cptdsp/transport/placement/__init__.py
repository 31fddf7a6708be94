"""Running one flowgraph over several processes, for `Flowgraph.place`.

`partition` cuts the graph into parts joined by pipes, and `part` schedules one of them. `run`
supervises them all from the caller's process: it starts `children`, each of which runs `worker`,
and talks to them over a `channel`.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
