"""Turn a kernel into less LLVM code than numba would, which is quicker to compile and to run.

- A record of arrays is lent to a callee by its address, and not as a hundred numbers.
- Arguments and their fields are not reference counted, since the caller holds them.
- Nor are the arguments from Python, unless the result holds arrays.
- `min`, `max` and ``np.zeros`` are written out.
- Loops of unknown length are not unrolled. Most are short, and their copies are slow to compile.
"""

import collections
import functools
import operator
from typing import Any

import numpy as np
from llvmlite import ir as llvm
from numba import types
from numba.core import analysis, cgutils, ir, lowering
from numba.core.typeconv import Conversion
from numba.core.typing import signature
from numba.extending import lower_cast, models, register_model

from .heap import new_array
from .lanes import LanesType

_NUMBERS = types.float64, types.int64
_OPERANDS = types.Number, types.Boolean, types.IntEnumMember, LanesType
_OPERATORS: dict[Any, Any] = {}  # their types, which numba is slow to find
_PLACE = llvm.IntType(32)


class Lent(types.Type):
    """The address of a record that outlives the call."""

    def __init__(self, record: Any) -> None:
        self.record = record
        super().__init__(f"Lent({record})")

    def can_convert_to(self, typingctx: Any, other: Any) -> Any:
        return Conversion.safe if other == self.record else None


@register_model(Lent)
class _LentModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Lent) -> None:
        super().__init__(manager, kind, manager.lookup(kind.record).get_value_type().as_pointer())


@lower_cast(types.BaseNamedTuple, Lent)
def _lend(context: Any, builder: Any, source: Any, target: Any, value: Any) -> Any:
    return cgutils.alloca_once_value(builder, value)


@lower_cast(Lent, types.BaseNamedTuple)
def _read(context: Any, builder: Any, source: Any, target: Any, value: Any) -> Any:
    return builder.load(value)


def _holds_arrays(kind: Any) -> bool:
    is_tuple = isinstance(kind, types.BaseTuple)
    return any(map(_holds_arrays, kind)) if is_tuple else isinstance(kind, types.Array)


def as_argument(kind: Any) -> Any:
    """The type in which a callee gets a value. A constant would compile it once more."""
    kind = types.unliteral(kind)
    return Lent(kind) if isinstance(kind, types.BaseNamedTuple) and _holds_arrays(kind) else kind


def short_signature(function: Any, arguments: Any) -> Any:
    """The signature of a call that `Lower` writes out; else None."""
    called, kinds = getattr(function, "typing_key", None), list(map(types.unliteral, arguments))
    if (called is min or called is max) and len(kinds) > 1 and set(kinds) <= set(_NUMBERS):
        result = types.float64 if types.float64 in kinds else types.int64
        return signature(result, *[result] * len(kinds))
    if called is np.zeros or called is np.empty:
        shape, entry = kinds[0], kinds[1].dtype if kinds[1:] else types.float64
        dimensions = len(shape) if isinstance(shape, types.BaseTuple) else 1
        return signature(types.Array(entry, dimensions, "C"), *kinds)
    return None


class Lower(lowering.Lower):
    def pre_lower(self) -> None:
        """Find the variables that are only ever an argument, or a field of a lent record."""
        super().pre_lower()
        steps = [step for block in self.blocks.values() for step in block.find_insts(ir.Assign)]
        times = collections.Counter(step.target.name for step in steps)
        self._views: dict[str, tuple[int, ...]] = {}  # the argument's place, then the fields'
        for step in steps:
            name, value = step.target.name, step.value
            if times[name] == 1 and (view := self._view_of(value, self.typeof(name))):
                self._views[name] = view
        self._back_edges = [
            self.blocks[label].terminator
            for loop in analysis.compute_cfg_from_blocks(self.blocks).loops().values()
            for label in loop.body
            if loop.header in self.blocks[label].terminator.get_targets()
        ]
        for argument, kind in zip(
            self.call_conv.get_arguments(self.function), self._flat_types(), strict=True
        ):
            if isinstance(kind, Lent):
                argument.add_attribute("noalias")

    def _flat_types(self) -> list[Any]:
        """The type that each argument of the machine code is a part of."""
        packer = self.context.get_arg_packer
        return [kind for kind in self.fndesc.argtypes for _ in packer([kind]).argument_types]

    def _is_lent(self, view: tuple[int, ...]) -> bool:
        return isinstance(self.fndesc.argtypes[view[0]], Lent)

    def _view_of(self, value: Any, kind: Any) -> tuple[int, ...]:
        if isinstance(value, ir.Arg):
            given = self.fndesc.argtypes[value.index]
            return (value.index,) if getattr(given, "record", given) == kind else ()
        if isinstance(value, ir.Var):
            return self._views.get(value.name, ()) if self.typeof(value.name) == kind else ()
        if isinstance(value, ir.Expr) and value.op == "getattr" and value.value.name in self._views:
            view, owner = self._views[value.value.name], self.typeof(value.value.name)
            if self._is_lent(view) and isinstance(owner, types.BaseNamedTuple):
                place = owner.fields.index(value.attr)
                return (*view, place) if owner[place] == kind else ()
        return ()

    def _address(self, view: tuple[int, ...]) -> Any:
        path = [_PLACE(place) for place in (0, *view[1:])]
        return self.builder.gep(self.fnargs[view[0]], path, inbounds=True)

    def loadvar(self, name: str) -> Any:
        if not (view := self._views.get(name)):
            return super().loadvar(name)
        return (
            self.builder.load(self._address(view)) if self._is_lent(view) else self.fnargs[view[0]]
        )

    def _cast_var(self, variable: Any, kind: Any) -> Any:
        view = self._views.get(variable.name)
        if view and isinstance(kind, Lent) and self._is_lent(view):
            return self._address(view)
        return super()._cast_var(variable, kind)

    def lower_inst(self, step: Any) -> None:
        if isinstance(step, ir.Del):
            counted = self.context.enable_nrt and step.value not in self._views
            model = self.context.data_model_manager[self.typeof(step.value)]
            if not (counted and model.contains_nrt_meminfo()):
                return
        if isinstance(step, ir.StaticSetItem):
            self.lower_setitem(step.target, step.index_var, step.value, self.fndesc.calltypes[step])
        elif not (isinstance(step, ir.Assign) and step.target.name in self._views):
            super().lower_inst(step)
        if isinstance(step, ir.Jump | ir.Branch) and step in self._back_edges:
            self.builder.block.terminator.set_metadata("llvm.loop", self._loop_hints())

    def _loop_hints(self) -> Any:
        module = self.module
        wishes = ["llvm.loop.unroll.runtime.disable"], ["llvm.loop.interleave.count", _PLACE(1)]
        hints = list(map(module.add_metadata, wishes))
        loop = llvm.MDValue(module, hints, str(len(module.metadata)))
        loop.operands = (loop, *hints)  # LLVM tells loops apart by this
        return loop

    def lower_binop(self, kind: Any, expression: Any, operation: Any) -> Any:
        call = self.fndesc.calltypes[expression]
        if operation is operator.pow or not all(isinstance(a, _OPERANDS) for a in call.args):
            return super().lower_binop(kind, expression, operation)
        operands = list(map(self._cast_var, (expression.lhs, expression.rhs), call.args))
        typing = self.context.typing_context
        if operation not in _OPERATORS:
            _OPERATORS[operation] = typing.resolve_value_type(operation)
        if call.args not in (function := _OPERATORS[operation])._impl_keys:
            function.get_call_type(typing, call.args, {})
        result = self.context.get_function(function, call)(self.builder, operands)
        return self.context.cast(self.builder, result, call.return_type, kind)

    def lower_expr(self, kind: Any, expression: Any) -> Any:
        if expression.op == "static_getitem" and (index := expression.index_var) is not None:
            if isinstance(self.typeof(expression.value.name), types.Array):
                call = self.fndesc.calltypes[expression]  # numba would first try it as a tuple
                return self.lower_getitem(kind, expression, expression.value, index, call)
        return super().lower_expr(kind, expression)

    def _lower_call_normal(self, function: Any, expression: Any, call: Any) -> Any:
        if expression.kws or expression.vararg or not short_signature(function, call.args):
            return super()._lower_call_normal(function, expression, call)
        values, called = list(map(self._cast_var, expression.args, call.args)), function.typing_key
        if called is min or called is max:
            return functools.reduce(functools.partial(self._pick, called is max), values)
        given = call.args[0]
        kinds = list(given) if isinstance(given, types.BaseTuple) else [given]
        parts = values[:1] if kinds == [given] else cgutils.unpack_tuple(self.builder, values[0])
        cast = functools.partial(self.context.cast, self.builder, toty=types.intp)
        shape = list(map(cast, parts, kinds))
        return new_array(self.context, self.builder, call.return_type, shape, called is np.zeros)

    def create_cpython_wrapper(self, release_gil: bool = False) -> None:
        """Python holds the arguments, so they need no owner unless the result may be one."""
        result = getattr(self.fndesc.restype, "content", self.fndesc.restype)
        self.context.enable_nrt = _holds_arrays(result)
        super().create_cpython_wrapper(release_gil)

    def _pick(self, larger: bool, first: Any, second: Any) -> Any:
        """As in Python, the first stays unless the second beats it, so also if either is NaN."""
        whole = isinstance(first.type, llvm.IntType)
        compare = self.builder.icmp_signed if whole else self.builder.fcmp_ordered
        return self.builder.select(compare(">" if larger else "<", second, first), second, first)


# These are overridden above, so their absence would go unnoticed. It must fail the import.
_NEEDED = operator.attrgetter(
    "_cast_var", "_lower_call_normal", "lower_binop", "create_cpython_wrapper"
)(lowering.Lower)
