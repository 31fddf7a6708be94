"""Ports for the blocks that join or split any number of streams."""

import itertools
import string

from ...runtime.model.parameters import whole
from ...runtime.model.ports import Port

# Short of the name "in", which would come 248th.
MOST_PORTS = 128


def lettered(what: str, count: int, items: int = 1) -> list[Port]:
    """Return untyped ports that are named like a spreadsheet's columns: a to z, aa, ab, …"""
    names = map("".join, itertools.product(["", *string.ascii_lowercase], string.ascii_lowercase))
    wanted = itertools.islice(names, whole(what, count, 2, MOST_PORTS))
    return [Port(name, None, items=items) for name in wanted]
