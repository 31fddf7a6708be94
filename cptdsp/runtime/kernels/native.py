"""Calling compiled kernels from compiled code, whatever their signatures.

Numba passes a kernel its arguments as plain scalars, an array as its fields one by one. We lay
those out as 64-bit words, and generate for each signature a trampoline that loads the words and
makes the call. A group of kernels is then only data, so fusing them compiles no new kernel.
"""

import functools
import platform
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from llvmlite import binding, ir
from numba import types
from numba.core.compiler_lock import global_compiler_lock
from numba.extending import intrinsic

_WORD = ir.IntType(64)
_STATUS = ir.IntType(32)

# The words of an array: meminfo, parent, size, item size, data, then its shape and strides.
SIZE_WORD, DATA_WORD, LENGTH_WORD = 2, 4, 5


class Entry(NamedTuple):
    """The addresses that call one kernel with one signature."""

    trampoline: int
    kernel: int


def words(value: Any) -> list[int] | None:
    """Lay out an argument as numba passes it; None if it is of a kind that we do not know."""
    if isinstance(value, np.ndarray):
        return [0, 0, value.size, value.itemsize, address(value), *value.shape, *value.strides]
    if isinstance(value, complex | np.complexfloating):
        return words((value.real, value.imag))
    if isinstance(value, int | float | np.number | np.bool_):
        return [int.from_bytes(np.array(value).tobytes().ljust(8, b"\0"), "little", signed=True)]
    if not isinstance(value, tuple):
        return None
    parts = [words(item) for item in value]
    return None if None in parts else [word for part in parts for word in part or []]


def address(array: np.ndarray) -> int:
    return int(array.__array_interface__["data"][0])


def link(dispatcher: Any, arguments: Sequence[Any]) -> Entry | None:
    """Compile or load a kernel for arguments like these; None if it returns a value."""
    signature = tuple(dispatcher.typeof_pyval(argument) for argument in arguments)
    if signature not in dispatcher.overloads:
        dispatcher.compile(signature)
    compiled = dispatcher.overloads[signature]
    if compiled.signature.return_type != types.none:
        return None
    convention = compiled.target_context.call_conv
    function_type = convention.get_function_type(compiled.signature.return_type, signature)
    # Two leading pointers take the result and the exception.
    scalars = tuple(_WORD if arg.is_pointer else arg for arg in function_type.args[2:])
    with global_compiler_lock:
        kernel = compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name)
        return Entry(_trampoline(scalars)[0], kernel)


@functools.cache
def _trampoline(scalars: tuple[Any, ...]) -> tuple[int, Any]:
    """Build `status = trampoline(kernel, words)`. The engine is kept, as it owns the code."""
    module = ir.Module()
    function = ir.Function(module, ir.FunctionType(_STATUS, [_WORD, _WORD]), "trampoline")
    builder = ir.IRBuilder(function.append_basic_block())
    kernel, table = function.args
    unused = [builder.ptrtoint(builder.alloca(_WORD, 64), _WORD) for _ in range(2)]
    arguments = [
        builder.load(builder.inttoptr(builder.add(table, _WORD(8 * index)), kind.as_pointer()))
        for index, kind in enumerate(scalars)
    ]
    callee = ir.FunctionType(_STATUS, [_WORD, _WORD, *scalars]).as_pointer()
    builder.ret(builder.call(builder.inttoptr(kernel, callee), [*unused, *arguments]))
    machine = binding.Target.from_triple(binding.get_process_triple()).create_target_machine(opt=0)
    engine = binding.create_mcjit_compiler(binding.parse_assembly(str(module)), machine)
    engine.finalize_object()
    return engine.get_function_address("trampoline"), engine


@intrinsic
def call_failed(context: Any, trampoline: Any, kernel: Any, table: Any) -> Any:
    """Call a kernel with the words at the address `table`; return whether it raised."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        callee = ir.FunctionType(_STATUS, [_WORD, _WORD]).as_pointer()
        status = builder.call(builder.inttoptr(arguments[0], callee), arguments[1:])
        # Numba's statuses: 0 for a value and -2 for None.
        return builder.and_(*(builder.icmp_signed("!=", status, _STATUS(ok)) for ok in (0, -2)))

    return types.boolean(types.int64, types.int64, types.int64), build


@intrinsic
def cycles(context: Any) -> Any:
    """Read the processor's cycle counter, or 0 where a program may not."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        if platform.machine().lower() not in ("x86_64", "amd64"):
            return _WORD(0)
        counter = builder.module.declare_intrinsic(
            "llvm.readcyclecounter", fnty=ir.FunctionType(_WORD, [])
        )
        return builder.call(counter, [])

    return types.int64(), build
