"""Calling compiled kernels from compiled code, whatever their signatures.

Numba passes a kernel its arguments as plain scalars, an array as its fields one by one. We lay
those out as 64-bit words, and generate for each signature a trampoline that loads the words and
makes the call. A group of kernels is then only data, so fusing them compiles no new kernel.
"""

import functools
import platform
from collections.abc import Sequence
from typing import Any, NamedTuple

import numba
import numpy as np
from llvmlite import binding, ir
from numba import types
from numba.core.errors import NumbaError
from numba.extending import intrinsic

from ..arrays import address
from . import stages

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
    if value is None:
        return [0]
    if not isinstance(value, tuple):
        return None
    parts = [words(item) for item in value]
    return None if None in parts else [word for part in parts for word in part or []]


def link(dispatcher: Any, arguments: Sequence[Any], *, counts_items: bool) -> Entry | None:
    """Compile or load a kernel for arguments like these.

    Return None if it cannot be called from compiled code. Python must then call it, and so gets
    the error if that is why.

    Args:
        counts_items: it must return an integer, and otherwise nothing.
    """
    if (laid_out := words(tuple(arguments))) is None:
        return None
    try:
        given = tuple(dispatcher.typeof_pyval(argument) for argument in arguments)
        # This gathers *streams into one tuple, and marks the defaults that were left out.
        signature = tuple(dispatcher.fold_argument_types(given, {})[1])
        stages.compile_for_native_call(dispatcher, signature)
    except (NumbaError, TypeError):
        return None
    compiled = dispatcher.overloads[signature]
    result = types.unliteral(compiled.signature.return_type)
    if result != (types.int64 if counts_items else types.none):
        return None
    function_type = compiled.target_context.call_conv.get_function_type(result, signature)
    # Two leading pointers take the result and the exception.
    scalars = tuple(_WORD if arg.is_pointer else arg for arg in function_type.args[2:])
    if len(scalars) != len(laid_out):
        raise NotImplementedError("it passes a kernel's arguments in a way that we do not know")
    with numba.core.compiler_lock.global_compiler_lock:
        kernel = compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name)
        return Entry(_trampoline(scalars)[0], kernel)


@functools.cache
def _trampoline(scalars: tuple[Any, ...]) -> tuple[int, Any]:
    """Build `trampoline(kernel, words)`, as numba would. The engine is kept: it owns the code."""
    module = ir.Module()
    function = ir.Function(module, ir.FunctionType(_STATUS, [_WORD] * 4), "trampoline")
    builder = ir.IRBuilder(function.append_basic_block())
    result, exception, kernel, table = function.args
    arguments = [
        builder.load(builder.inttoptr(builder.add(table, _WORD(8 * index)), kind.as_pointer()))
        for index, kind in enumerate(scalars)
    ]
    callee = ir.FunctionType(_STATUS, [_WORD, _WORD, *scalars]).as_pointer()
    builder.ret(builder.call(builder.inttoptr(kernel, callee), [result, exception, *arguments]))
    machine = binding.Target.from_triple(binding.get_process_triple()).create_target_machine(opt=1)
    engine = binding.create_mcjit_compiler(binding.parse_assembly(str(module)), machine)
    engine.finalize_object()
    return engine.get_function_address("trampoline"), engine


@intrinsic
def call(context: Any, trampoline: Any, kernel: Any, table: Any) -> Any:
    """Call a kernel with the words at the address `table`; return or raise what it does."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        convention, given = context.call_conv, (types.int64, types.int64)
        kind = convention.get_function_type(types.int64, given).as_pointer()
        callee = builder.inttoptr(arguments[0], kind)
        status, result = convention.call_function(
            builder, callee, types.int64, given, arguments[1:]
        )
        with builder.if_then(status.is_error, likely=False):
            convention.return_status_propagate(builder, status)
        return result

    return types.int64(types.int64, types.int64, types.int64), build


@intrinsic
def prefetch(context: Any, address: Any) -> Any:
    """Ask for the cache line at an address, without waiting for it. Any address is harmless."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        pointer, number = ir.IntType(8).as_pointer(), ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [pointer, number, number, number])
        function = builder.module.declare_intrinsic("llvm.prefetch", [pointer], kind)
        # For reading, into the nearest cache, as data.
        builder.call(function, [builder.inttoptr(arguments[0], pointer), *map(number, (0, 3, 1))])

    return types.void(types.int64), build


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
