"""Numba's compiler, without the work that kernels do not need."""

import contextlib
import copy
import math
from collections.abc import Callable
from pathlib import Path
from types import SimpleNamespace
from typing import Any

from llvmlite.binding import Linkage, parse_assembly
from numba.core import codegen, compiler, compiler_machinery, typed_passes, types
from numba.core.itanium_mangler import mangle
from numba.core.runtime import rtsys

from .cache import DEFERRED, name_of
from .cache_key import source_digest
from .heap import add_routines
from .lowering import Lent, Lower, short_signature
from .notices import say_compiling

# These serve closures, `with`, `raise`, array expressions and the like, which no kernel has. Or
# they write reports, or do what a later pass does again.
_IDLE_PASSES = {
    "AnnotateTypes",
    "DumpParforDiagnostics",
    "FindLiterallyCalls",
    "IRProcessing",
    "InlineClosureLikes",
    "InlineInlinables",
    "InlineOverloads",
    "LiteralPropagationSubPipelinePass",
    "LiteralUnroll",
    "MakeFunctionToJitFunction",
    "NoPythonSupportedFeatureValidation",
    "NopythonRewrites",
    "RewriteDynamicRaises",
    "WithLifting",
}
_LARGEST_COPY = 20_000.0  # bytes of bitcode; lower, a warm start would load many more files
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
    defers: list[tuple[str, Any]]  # the identities of the callees that it finds as it runs

    def add_linking_library(self, library: Any) -> None:
        if library is not rtsys.library:  # `heap` stands in for it
            super().add_linking_library(library)

    def _optimize_functions(self, module: Any) -> None:
        """Numba would set up its passes for each function, even one that is only declared."""
        module.data_layout = self._codegen._data_layout
        same = {"triple": module.triple, "_as_parameter_": module._as_parameter_}
        super()._optimize_functions(SimpleNamespace(functions=_defined(module), **same))

    def _optimize_final_module(self) -> None:
        module, callees = self._final_module, self._linking_libraries
        self.needs = list(dict.fromkeys(n for each in callees for n in getattr(each, "needs", ())))
        self.defers += {name for each in callees for name in getattr(each, "defers", ())}
        DEFERRED.update(self.defers)
        if len(module.as_bitcode()) <= self.copied_up_to:
            self._shared_module = module.clone()
            for function in _defined(self._shared_module):
                if function.linkage == Linkage.external:
                    function.linkage = Linkage.linkonce_odr
            for function in _defined(module):
                function.linkage = Linkage.available_externally
            return
        # Nothing else may call these copies. LLVM's loader would offer "internal" ones to all.
        for function in _defined(module):
            if function.linkage == Linkage.linkonce_odr and function.name.startswith("_ZN"):
                function.linkage = Linkage.private
        add_routines(module)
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
        state.targetctx, state.typingctx = target, _remembering(state.typingctx)
        arguments = zip(function.__code__.co_varnames, state.args, strict=False)
        state.locals = {name: kind.record for name, kind in arguments if isinstance(kind, Lent)}
        state.library = library = _Library(target.codegen(), function.__qualname__)
        library.identity, library.copied_up_to = (name_of(function), state.args), self.copied_up_to
        library.defers = []
        if state.flags.forceinline:
            library.copied_up_to = math.inf
        library.enable_object_caching()
        with contextlib.suppress(OSError):  # a caller's cached code must find the same symbol again
            label = int(source_digest(Path(function.__code__.co_filename)), 16)
            target.mangler = lambda *names, uid=None, **tags: mangle(*names, uid=label, **tags)
        say_compiling()
        made = super().compile_extra(function)
        made.fndesc.typemap = made.fndesc.calltypes = None  # the collector would walk them for ever
        return made._replace(metadata=None)


class CalleeCompiler(EntryCompiler):
    copied_up_to = _LARGEST_COPY


# It is overridden above, so its absence would go unnoticed. It must fail the import.
_NEEDED = codegen.JITCodeLibrary._optimize_final_module
