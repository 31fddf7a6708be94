"""A user's own channel: fading in place of ours, or a block on the samples that arrive."""

import numpy as np

from ..blocks.streams.conversion import Convert
from ..blocks.streams.shapes import Repeat
from ..runtime.errors import ParameterError, WiringError
from ..runtime.model.block import Block
from ..runtime.model.ports import Port
from ..runtime.model.wiring import HierarchicalBlock
from .fitting import Given, check_block_given, try_block

_FADING_INPUTS = {"path_gain": np.float32, "count": np.int32, "device": np.int32}
_KINDS = (
    "a channel either takes `path_gain` (and `count` or `device`, if it likes) and gives h, "
    "or takes complex samples and gives as many"
)


class OwnChannel:
    """Tells by its ports which kind a block is, and fits it into an `Air`.

    Attributes:
        gain_input: the input that takes β; None for a block on samples.
    """

    def __init__(self, block: Block, antennas: int) -> None:
        self.block, self._antennas = check_block_given("channel", block), antennas
        names = [port.name for port in block.inputs]
        self.gain_input: str | None = None
        if len(block.outputs) != 1:
            raise self._refusal(f"has {len(block.outputs)} outputs")
        if "path_gain" in names and set(names) <= _FADING_INPUTS.keys():
            self.gain_input = "path_gain"
            feeds = [Port(name, kind) for name, kind in _FADING_INPUTS.items() if name in names]
            self._given = self._try(feeds)
        elif len(names) == 1:
            self._given = self._try_lone_input(names[0])
        else:
            raise self._refusal(f"has the inputs {', '.join(names)}" if names else "has no input")
        self._check_output()

    def _try(self, feeds: list[Port]) -> Given:
        try:
            return try_block(self.block, feeds)[0]
        except WiringError as error:
            raise self._refusal(f"does not fit ({error})") from None

    def _try_lone_input(self, name: str) -> Given:
        try:
            return self._try([Port(name, np.complex64)])
        except ParameterError as on_samples:
            try:
                given = self._try([Port(name, np.float32)])
            except ParameterError:
                raise on_samples from None
            self.gain_input = name
            return given

    def _check_output(self) -> None:
        given, is_fading = self._given, self.gain_input is not None
        if given.kind not in ("fc" if self.gain_input == "path_gain" else "c"):
            raise self._refusal(f"gives {given.port.type_name}")
        # A block that knows nothing of devices can be asked once for each antenna.
        may_give_one = len(self.block.inputs) == 1
        if is_fading and given.ratio not in (self._antennas, *[1] * may_give_one):
            raise ParameterError(
                f"the channel {self.block!r:.80} gives {given} for each path gain, and must give "
                f"one h for each antenna, of which there are {self._antennas}"
            )
        if not is_fading and given.ratio != 1:
            raise self._refusal(f"gives {given} for each sample")

    def _refusal(self, fault: str) -> ParameterError:
        return ParameterError(f"the channel {self.block!r:.80} {fault}; {_KINDS}")

    def wire_fading(self, air: HierarchicalBlock, path_gain: Block, selector: Block) -> Block:
        """Feed the block, and return the one that gives h as complex64."""
        repeat = [Repeat(self._antennas)] * (self._given.ratio != self._antennas)
        air.connect(path_gain, *repeat, self.block[str(self.gain_input)])
        for port in self.block.inputs:
            if port.name != self.gain_input:
                air.connect(
                    air["count"] if port.name == "count" else selector, self.block[port.name]
                )
        return self._narrowed(air)

    def wire_samples(self, air: HierarchicalBlock) -> None:
        """Put the block last before `received`, whatever a scheme has wired there."""
        if (arriving := air._feeder.pop(air["received"], None)) is not None:
            air.connect(arriving, self.block)
            air.connect(self._narrowed(air), air["received"])

    def _narrowed(self, air: HierarchicalBlock) -> Block:
        if self._given.port.dtype == np.complex64:
            return self.block
        air.connect(self.block, narrow := Convert(np.complex64))
        return narrow
