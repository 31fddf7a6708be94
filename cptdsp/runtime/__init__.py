"""Blocks, ports, tags, wiring and the scheduler. Nothing here knows any DSP."""

from . import engine
from .model import calling

calling.begin = lambda block, inputs: engine.direct.DirectRun(block, inputs)
