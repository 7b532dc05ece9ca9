"""Pointers, and SciPy's BLAS and LAPACK, for use inside kernels.

Routines are linked by name, not by address, so that the kernels that call them can be cached.
"""

from typing import Any

from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.extending import get_cython_function_address, intrinsic

# The option letters of BLAS: lower or left, no transpose or non-unit, right, transpose.
L, N, R, T = (ord(letter) for letter in "LNRT")


@intrinsic
def _pointer(_typing: Any, array: Any, offset: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        data = context.make_array(signature.args[0])(context, builder, values[0]).data
        return builder.gep(data, [values[1]])

    return types.CPointer(array.dtype)(array, types.intp), generate


# `at(array, offset)` points into a contiguous array. Indexing a pointer has no rule for negative
# indices, which is what lets the compiler vectorise a loop over it.
at: Any = _pointer


def _routine(library: str, name: str) -> Any:
    """A routine to be called with one tuple of its Fortran arguments: numbers and pointers."""
    symbol = f"carfit_{name}"
    binding.add_symbol(symbol, get_cython_function_address(f"scipy.linalg.cython_{library}", name))

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        # Letters and sizes go as 64-bit integers. numba's platforms are all little-endian, so
        # the routine finds them at the same address whichever width it reads.
        references = [
            value if isinstance(kind, types.CPointer) else cgutils.alloca_once_value(builder, value)
            for kind, value in zip(
                signature.args[0], cgutils.unpack_tuple(builder, values[0]), strict=True
            )
        ]
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t] * len(references))
        function = cgutils.get_or_insert_function(builder.module, kind, symbol)
        builder.call(function, [builder.bitcast(one, cgutils.voidptr_t) for one in references])
        return context.get_dummy_value()

    def call(_typing: Any, arguments: Any) -> Any:
        return types.none(arguments), generate

    return intrinsic(call)


dgemm = _routine("blas", "dgemm")
dsymm = _routine("blas", "dsymm")
dsyrk = _routine("blas", "dsyrk")
dtrsm = _routine("blas", "dtrsm")
dpotrf = _routine("lapack", "dpotrf")
dpotri = _routine("lapack", "dpotri")
