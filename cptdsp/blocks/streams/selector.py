"""A switch between streams."""

from typing import Any

from ...runtime.arrays import Array
from ...runtime.model.block import Block
from ...runtime.model.parameters import Parameter, whole
from ...runtime.model.ports import Port
from ...runtime.model.tags import Tag, excerpt
from ._ports import lettered


class _InputNumber(Parameter[int]):
    def __set__(self, block: Any, value: int) -> None:
        super().__set__(block, whole("Selector selected", value, 0, len(block.inputs) - 1))


class Selector(Block):
    """Passes one of its inputs, with its tags, and drops the others at the same pace.

    After a switch, the first item gets the frequency and time that hold on the new input, and
    what is left of an annotation that reaches it.

    >>> selector = Selector(2)
    >>> selector([1, 2], [10, 20])
    array([1, 2])
    >>> selector.selected = 1
    >>> selector([3], [30])
    array([30])

    Args:
        inputs: how many, up to 128, all of one type. Their ports are named as those of `Add`.
        selected: the number of the one that passes: 0 for `a`.
    """

    outputs = (Port("out", None),)
    selected = _InputNumber(int)
    moves_own_tags = True

    def __init__(self, inputs: int = 2, selected: int = 0) -> None:
        self.inputs = lettered("Selector inputs", inputs)
        self.selected = selected

    def reset(self) -> None:
        self._passing = self.selected
        # For each input, the tags that still say something at item `_since`, counted from there.
        self._in_force: list[list[Tag]] = [[] for _ in self.inputs]
        self._since = 0

    def work(self, *inputs: Array) -> Array:
        before, self._passing = self._passing, self.selected
        if before != self._passing or any(self.input_tags):
            self._catch_up()
            restated = self._in_force[self._passing] if before != self._passing else []
            self._pass_tags([tag._replace(offset=self.position) for tag in restated])
        return inputs[self._passing]

    def flush(self) -> None:
        self._pass_tags([])

    def _catch_up(self) -> None:
        elapsed, self._since = self.position - self._since, self.position
        self._in_force = [excerpt(tags, elapsed) for tags in self._in_force]

    def _pass_tags(self, restated: list[Tag]) -> None:
        fresh = self.input_tags[self._passing]
        replaced = {tag[:2] for tag in fresh if tag.key != "annotation"}
        for tag in (*(each for each in restated if each[:2] not in replaced), *fresh):
            self.add_tag(*tag)
        for known, tags in zip(self._in_force, self.input_tags, strict=True):
            known += [tag._replace(offset=tag.offset - self._since) for tag in tags]
