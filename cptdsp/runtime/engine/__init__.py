"""Running a plan: queues, nodes and threads."""

import lazy_loader

# Only a block that is called needs this, and with it numba.
__getattr__ = lazy_loader.attach(__name__, ["direct"])[0]
