"""The types of a GNU Radio block's ports, of which it knows only the size in bytes."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from ..runtime.errors import ParameterError, WiringError
from ..runtime.model.parameters import whole
from ..runtime.model.ports import Port

Wanted = int | Sequence[DTypeLike] | None

_BY_SIZE = {1: np.uint8, 2: np.int16, 4: np.float32, 8: np.complex64}
_BY_LETTER = {"b": np.uint8, "s": np.int16, "i": np.int32, "f": np.float32, "c": np.complex64}
_BY_WORD = {"char": "b", "uchar": "b", "short": "s", "int": "i", "complex": "c"}
_BY_WORD |= dict.fromkeys(["float", "magphase", "mag", "mag_squared", "arg", "real", "imag"], "f")
# As in fir_filter_ccf and fft_vfc_fwd: the input, the output, and then the taps.
_SUFFIX = re.compile(r"_v?([bsifc])(?:v?([bsifc])[sifcdz]?)?(?:_fwd|_rev|_ts)?$")
_CONVERSION = re.compile(r"(?:interleaved_)?(\w+?)_to_(?:interleaved_)?(\w+)")
# These only regroup their input's numbers.
_REGROUPS = re.compile(r"streams?_to_vector.*|vector_to_streams?|vector_map|(de)?interleave")
# With one input these do nothing.
_JOINS = re.compile(r"(add|sub|multiply|divide|and|or|xor)_v?[bsifc]{2}")


class Signature:
    """The ports that are used of one block."""

    def __init__(self, block: Any, inputs: Wanted, outputs: Wanted) -> None:
        self._name = name = type(block).__name__
        if inputs is None and _JOINS.fullmatch(name):
            inputs = 2
        self._sizes = {}
        given = {}
        sides = ("in", block.input_signature(), inputs), ("out", block.output_signature(), outputs)
        for side, signature, wanted in sides:
            given[side] = self._types(side, signature, wanted)
            self._sizes[side] = [signature.sizeof_stream_item(n) for n in range(len(given[side]))]
        if not (given["in"] or given["out"]):
            raise ParameterError(f"{name} has no stream ports, and messages do not cross")
        first, second = _named_types(name)
        named = {"in": first, "out": second if given["in"] else second or first}
        self.inputs, self.outputs = (
            [self._port(side, n, dtype, named[side]) for n, dtype in enumerate(given[side])]
            for side in ("in", "out")
        )

    def _types(self, side: str, signature: Any, wanted: Wanted) -> list[Any]:
        least, most = signature.min_streams(), signature.max_streams()
        if wanted is None:
            return [None] * max(least, most != 0)
        if isinstance(wanted, type | np.dtype | str):
            wanted = [wanted]
        count = len(wanted) if isinstance(wanted, Sequence) else wanted
        count = whole(f"the {side}puts of {self._name}", count, least, most if most >= 0 else None)
        return list(wanted) if isinstance(wanted, Sequence) else [None] * count

    def _port(self, side: str, index: int, given: Any, named: Any) -> Port:
        name, size = f"{side}{index or ''}", self._sizes[side][index]
        if given is not None:
            return self._checked(vector_port(name, given), size)
        # A later port is often of another type than the name says, such as a loop's error.
        if named and (port := _filling(name, named, size)) and not (index and port.shape):
            return port
        regroups = _REGROUPS.fullmatch(self._name)
        like_input = side == "out" and self._sizes["in"][:1] == [size]
        return Port(name, None if regroups or like_input else _BY_SIZE.get(size))

    def typed_outputs(self, inputs: Sequence[Port]) -> list[Port]:
        """Return the outputs, once the inputs have their types."""
        for port, size in zip(inputs, self._sizes["in"], strict=True):
            self._checked(port, size)
        typed = []
        for port, size in zip(self.outputs, self._sizes["out"], strict=True):
            found: Port | None = port if port.dtype is not None else None
            if not found and inputs and inputs[0].item_bytes == size:
                found = Port(port.name, inputs[0].dtype, shape=inputs[0].shape)
            elif not found and inputs and _REGROUPS.fullmatch(self._name):
                found = _filling(port.name, inputs[0].dtype, size)
            if not found:
                raise WiringError(
                    f"nothing says what the {size} bytes of {self._name}'s {port.name!r} hold; "
                    f"give from_gnuradio its type, as in outputs=[(np.float32, {size // 4})]"
                )
            typed.append(found)
        return typed

    def _checked(self, port: Port, size: int) -> Port:
        if port.item_bytes != size:
            raise WiringError(
                f"port {port.name!r} of {self._name} has items of {size} bytes, "
                f"and {port.type_name} has {port.item_bytes}"
            )
        return port


def vector_port(name: str, dtype: DTypeLike) -> Port:
    """Return a port for a type that may hold a shape too, as `(np.float32, 64)` does."""
    try:
        item = np.dtype(dtype)
    except (TypeError, ValueError):
        raise ParameterError(
            f"{dtype!r:.60} is no type of item; write np.float32, or (np.float32, 64) for vectors"
        ) from None
    return Port(name, item.base, shape=item.shape)


def _filling(name: str, dtype: Any, size: int) -> Port | None:
    count, rest = divmod(size, np.dtype(dtype).itemsize)
    return None if rest else Port(name, dtype, shape=(count,) * (count > 1))


def _named_types(name: str) -> list[Any]:
    """Return the types of the input and the output, as far as a block's name tells."""
    if words := _CONVERSION.fullmatch(name):
        types = [_BY_LETTER.get(_BY_WORD.get(word, "")) for word in words.groups()]
        # Where numbers become bytes, they keep their sign.
        return [types[0], np.int8 if words[2] == "char" else types[1]]
    letters = _SUFFIX.search(name)
    return [_BY_LETTER.get(letter) for letter in letters.groups()] if letters else [None, None]
