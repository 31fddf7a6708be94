"""Blocks, ports, tags, wiring and the scheduler. Nothing here knows any DSP."""

from . import engine
from .model.block import Block

# A block can be called on arrays, which takes the engine; but the model must not import that.
Block._begin_calls = lambda block, inputs: engine.direct.DirectRun(block, inputs)
