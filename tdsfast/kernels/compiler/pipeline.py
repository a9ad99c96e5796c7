"""Numba's compiler, without the work that kernels do not need."""

import contextlib
import copy
import math
from collections.abc import Callable
from pathlib import Path
from typing import Any

from llvmlite.binding import Linkage, parse_assembly
from numba.core import codegen, compiler, compiler_machinery, typed_passes, types
from numba.core.itanium_mangler import mangle

from .cache import name_of
from .cache_key import source_digest
from .lowering import Lent, Lower, short_signature
from .notices import say_compiling

# These serve closures, `with`, `raise`, array expressions and the like, which no kernel has.
_IDLE_PASSES = {
    "FindLiterallyCalls",
    "InlineClosureLikes",
    "InlineInlinables",
    "InlineOverloads",
    "LiteralPropagationSubPipelinePass",
    "LiteralUnroll",
    "MakeFunctionToJitFunction",
    "NopythonRewrites",
    "RewriteDynamicRaises",
    "WithLifting",
}
_LARGEST_COPY = 36_000.0  # bytes of bitcode; lower, a warm start would load many more files
_CACHE_LINE = 64  # bytes; a vector that straddles two lines takes twice as long
_SIGNATURES: dict[Any, Any] = {}
_SIZES: dict[str, int] = {}


def _remembering(typing: Any) -> Any:
    """Numba resolves each call and operator anew, in every round of the type inference."""
    own = copy.copy(typing)

    def resolve(function: Any, arguments: Any, keywords: Any) -> Any:
        plain = all(isinstance(kind, types.Type) for kind in arguments)
        if keywords or isinstance(function, types.Dispatcher) or not plain:
            return typing.resolve_function_type(function, arguments, keywords)
        key = function, *arguments
        if key not in _SIGNATURES:
            short = short_signature(function, arguments)
            _SIGNATURES[key] = short or typing.resolve_function_type(function, arguments, {})
        return _SIGNATURES[key]

    own.resolve_function_type = resolve
    return own


def _remembered_sizes(measure: Callable[[Any], int]) -> Callable[[Any], int]:
    """Numba parses a whole module to learn the size of a type."""
    return lambda kind: _SIZES.get(str(kind)) or _SIZES.setdefault(str(kind), measure(kind))


@compiler_machinery.register_pass(mutates_CFG=True, analysis_only=False)
class _Lowering(typed_passes.NativeLowering):
    _name = "tdsfast_lowering"
    lowering_class = Lower


def _defined(module: Any) -> list[Any]:
    return [function for function in module.functions if not function.is_declaration]


class _Library(codegen.JITCodeLibrary):
    """The code of one function. Numba would optimise it again at every level of a call chain.

    A small callee gets no machine code: each caller takes a copy, which it may inline. A large one
    is compiled once, and its callers list it in `needs`.
    """

    identity: tuple[str, Any]  # its name, and the types of its arguments
    copied_up_to: float  # bytes of bitcode

    def _optimize_final_module(self) -> None:
        module, callees = self._final_module, self._linking_libraries
        self.needs = list(dict.fromkeys(n for each in callees for n in getattr(each, "needs", ())))
        if len(module.as_bitcode()) <= self.copied_up_to:
            self._shared_module = module.clone()
            for function in _defined(self._shared_module):
                if function.linkage == Linkage.external:
                    function.linkage = Linkage.linkonce_odr
            for function in _defined(module):
                function.linkage = Linkage.available_externally
            return
        for function in _defined(module):  # nothing else calls these copies
            if function.linkage == Linkage.linkonce_odr and function.name.startswith("_ZN"):
                function.linkage = Linkage.internal
        super()._optimize_final_module()
        if self.copied_up_to:
            self._shared_module, self.needs = parse_assembly(""), [*self.needs, self.identity]


class EntryCompiler(compiler.Compiler):
    copied_up_to = 0.0

    def define_pipelines(self) -> Any:
        manager = compiler_machinery.PassManager("tdsfast")
        for step, text in super().define_pipelines()[0].passes:
            if step.__name__ not in _IDLE_PASSES:
                manager.add_pass(_Lowering if step is typed_passes.NativeLowering else step, text)
        manager.finalize()
        return [manager]

    def compile_extra(self, function: Callable[..., Any]) -> Any:
        state, target = self.state, copy.copy(self.state.targetctx)
        target.get_abi_sizeof = _remembered_sizes(state.targetctx.get_abi_sizeof)
        target.get_preferred_array_alignment = lambda kind: _CACHE_LINE
        state.targetctx, state.typingctx = target, _remembering(state.typingctx)
        arguments = zip(function.__code__.co_varnames, state.args, strict=False)
        state.locals = {name: kind.record for name, kind in arguments if isinstance(kind, Lent)}
        state.library = library = _Library(target.codegen(), function.__qualname__)
        library.identity, library.copied_up_to = (name_of(function), state.args), self.copied_up_to
        if state.flags.forceinline:
            library.copied_up_to = math.inf
        library.enable_object_caching()
        with contextlib.suppress(OSError):  # a caller's cached code must find the same symbol again
            label = int(source_digest(Path(function.__code__.co_filename)), 16)
            target.mangler = lambda *names, uid=None, **tags: mangle(*names, uid=label, **tags)
        say_compiling()
        return super().compile_extra(function)


class CalleeCompiler(EntryCompiler):
    copied_up_to = _LARGEST_COPY


# It is overridden above, so its absence would go unnoticed. It must fail the import.
_NEEDED = codegen.JITCodeLibrary._optimize_final_module
