"""The LLVM instructions that the functions of `lanes` stand for. A change to this file compiles every kernel anew."""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typing.templates import ConcreteTemplate, infer_global
from numba.extending import lower_builtin, models, register_model

from . import lanes

_VECTOR = ir.VectorType(ir.FloatType(), lanes.LANES)
_FOUR = ir.VectorType(ir.FloatType(), 4)
_ARRAY = types.float32[::1]


class _Lanes(types.Type):
    pass


@register_model(_Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _VECTOR)


_lanes = _Lanes("lanes")


def _code_of(function: Callable[..., Any], signature: Any) -> Any:
    """A decorator for what writes the function's instructions. Numba converts a call's arguments to the signature."""

    @infer_global(function)
    class Template(ConcreteTemplate):
        cases = (signature,)

    return lower_builtin(function, *signature.args)


@_code_of(lanes.broadcast, _lanes(types.float32))
def _broadcast(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    first = builder.insert_element(_VECTOR(ir.Undefined), arguments[0], cgutils.int32_t(0))
    return builder.shuffle_vector(first, first, ir.VectorType(cgutils.int32_t, lanes.LANES)(None))


@_code_of(lanes.load, _lanes(_ARRAY, types.intp))
def _load(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return builder.load(_address(context, builder, *arguments), align=4)


@_code_of(lanes.store, types.none(_ARRAY, types.intp, _lanes))
def _store(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
    builder.store(arguments[2], _address(context, builder, *arguments[:2]), align=4)


@_code_of(lanes.multiply_add, _lanes(_lanes, _lanes, _lanes))
def _multiply_add(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    product = builder.fmul(arguments[0], arguments[1], flags=["contract"])
    return builder.fadd(product, arguments[2], flags=["contract"])


@_code_of(lanes.maximum, _lanes(_lanes, _lanes))
def _maximum(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", *arguments), *arguments)


@_code_of(lanes.add_four, types.none(_ARRAY, types.intp, _ARRAY, types.intp))
def _add_four(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
    sums = _address(context, builder, arguments[0], arguments[1], _FOUR)
    values = _address(context, builder, arguments[2], arguments[3], _FOUR)
    builder.store(builder.fadd(builder.load(sums, align=4), builder.load(values, align=4)), sums, align=4)


def _address(context: Any, builder: Any, array: Any, start: Any, vector: Any = _VECTOR) -> Any:
    data = context.make_array(_ARRAY)(context, builder, array).data
    return builder.bitcast(builder.gep(data, [start]), vector.as_pointer())
