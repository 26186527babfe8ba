"""Tables inside one block of memory, for kernels.

A slice, a view and a reshape take a tenth of a second to compile each time. So where Numba has the parts for it, an
intrinsic builds the table from its address.
"""

from typing import Any

import numba
import numba.extending

from evswap_gym.base import numba_parts
from evswap_gym.base.jit import inlined
from evswap_gym.base.numba_parts import find, present


@inlined
def _rows_by_views(memory: Any, first: int, end: int, kind: Any, width: int) -> Any:
    entries = memory[first >> 3 : end >> 3].view(kind)
    return entries[: len(entries) // width * width].reshape(-1, width)


@numba.extending.intrinsic
def _rows_by_address(typing_context: Any, memory: Any, first: Any, end: Any, kind: Any, width: Any) -> Any:
    table = numba.types.Array(kind.dtype, 2, "C")
    make_array, populate_array, byte_pointer = map(find, numba_parts.NEEDS[numba_parts.TABLE_VIEWS])

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        whole = make_array(memory)(context, builder, arguments[0])
        rows = make_array(table)(context, builder)
        entry = context.get_data_type(kind.dtype)
        start, stop, _, columns = arguments[1:]
        size = context.get_constant(numba.intp, context.get_abi_sizeof(entry))
        data = builder.gep(builder.bitcast(whole.data, byte_pointer), [start])
        data = builder.bitcast(data, rows.data.type)
        stride = builder.mul(columns, size)
        shape = [builder.udiv(builder.sub(stop, start), stride), columns]
        populate_array(rows, data, shape, [stride, size], size, None)
        return rows._getvalue()  # noqa: SLF001 (how Numba's extensions return a structure)

    return table(memory, numba.intp, numba.intp, kind, numba.intp), generate


rows_in = _rows_by_views
"""The bytes of ``memory`` from ``first`` up to ``end``, as whole rows of ``width`` entries. Nothing is checked."""
if numba_parts.TABLE_VIEWS in present:
    rows_in = _rows_by_address
