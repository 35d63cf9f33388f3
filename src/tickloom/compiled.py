"""Numba's decorator with the project's options, and array types that mypy accepts.

Numba's cache notices edits only to a function's own file, so compiled functions call no compiled
function from another file, unless a layout in their arguments names that file's version.
"""

from collections.abc import Callable
from typing import Any, TypeAlias, TypeVar, cast

import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils
from numba.extending import intrinsic, register_jitable
from numpy.typing import NDArray

Ints: TypeAlias = NDArray[np.int64]
Floats: TypeAlias = NDArray[np.float64]
Bools: TypeAlias = NDArray[np.bool_]
Array: TypeAlias = NDArray[Any]
Record: TypeAlias = Any  # one element of a structured array, which Numba reads by attribute

Function = TypeVar("Function", bound=Callable[..., Any])


def layout(integers: str, floats: str = "") -> np.dtype[np.void]:
    """Make a record type from the names of its 64-bit integer and float fields."""
    fields = [(name, "i8") for name in integers.split()] + [(name, "f8") for name in floats.split()]
    return np.dtype(fields, align=True)


def compiled(function: Function) -> Function:
    """Compile a function on first use and cache it on disk."""
    return cast(Function, numba.njit(cache=True, nogil=True, error_model="numpy")(function))


def compiled_in_place(function: Function) -> Function:
    """Compile a function that allocates nothing, which spares its loops all reference counting."""
    return cast(
        Function, numba.njit(cache=True, nogil=True, error_model="numpy", _nrt=False, forceinline=True)(function)
    )


def compiled_apart(function: Function) -> Function:
    """Compile like ``compiled_in_place``, but to be called by its address."""
    return cast(Function, numba.njit(cache=True, nogil=True, error_model="numpy", _nrt=False)(function))


def inner(function: Function) -> Function:
    """Mark a function that only compiled code calls. Having no wrapper for Python, it compiles far sooner."""
    return cast(Function, register_jitable(error_model="numpy", _nrt=False, forceinline=True)(function))


def inner_apart(function: Function) -> Function:
    """Mark an ``inner`` function that is long, and seldom called or from several places."""
    return cast(Function, register_jitable(error_model="numpy", _nrt=False)(function))


def _prefetch(typing: Any, array: Any, position: Any) -> Any:
    """Let the processor start to load an element of a flat array, which is needed soon."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        address = builder.gep(context.make_array(array)(context, builder, arguments[0]).data, [arguments[1]])
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, cgutils.int32_t, cgutils.int32_t, cgutils.int32_t])
        to_read_soon = map(cgutils.int32_t, (0, 3, 1))
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, [builder.bitcast(address, cgutils.voidptr_t), *to_read_soon])

    return numba.void(array, position), generate


prefetch: Callable[[Array, Any], None] = intrinsic(_prefetch)
