"""The project's Numba options and compiler passes: all that shapes machine code, but its source."""

from types import SimpleNamespace
from typing import Any

import numba
from numba.core import ir
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.compiler_machinery import FunctionPass, register_pass
from numba.core.registry import CPUDispatcher
from numba.core.typed_passes import NopythonRewrites

# Fused multiply-add is allowed, but no reordering, and NaN and infinity keep their meaning.
_OPTIONS = {"nogil": True, "error_model": "numpy", "fastmath": {"contract"}}
# Helpers are only called from compiled code and never allocate, so they can do without Python
# wrappers and without reference counting, which would otherwise dominate the small ones.
_HELPER = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "_nrt": False}
# In the helpers of these packages, a computed index never counts from the end of its array.
_WITHOUT_NEGATIVE_INDICES = ("eqs_serve.engine.", "eqs_serve.qasm.")


class _EntryLibrary(JITCodeLibrary):  # type: ignore[misc]
    def _optimize_final_module(self) -> None:
        """Tell LLVM that nothing else calls the helpers, so that it drops unused arguments."""
        for function in self._final_module.functions:
            if function.linkage.name == "linkonce_odr":
                function.linkage = "internal"
        super()._optimize_final_module()


class _HelperLibrary(JITCodeLibrary):  # type: ignore[misc]
    """Keeps a helper as LLVM code, for the entry point that links it to optimize and assemble.

    Numba would do both for every helper, each time with all that it calls, and run none of it.
    """

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True

    @property
    def codegen(self) -> Any:
        """There is no machine code to hand a Python environment to."""
        return SimpleNamespace(set_env=lambda name, environment: None)


class _EntryCompiler(Compiler):  # type: ignore[misc]
    library_class: Any = _EntryLibrary

    def compile_extra(self, function: Any) -> Any:
        codegen = self.state.targetctx.codegen()
        self.state.library = self.library_class(codegen, function.__qualname__)
        self.state.library.enable_object_caching()
        return super().compile_extra(function)


class _HelperCompiler(_EntryCompiler):
    library_class = _HelperLibrary

    def define_pipelines(self) -> Any:
        (pipeline,) = super().define_pipelines()
        if self.state.func_id.modname.startswith(_WITHOUT_NEGATIVE_INDICES):
            pipeline.add_pass_after(_UnsignedIndices, NopythonRewrites)
            pipeline.finalize()
        return [pipeline]


@register_pass(mutates_CFG=False, analysis_only=False)
class _UnsignedIndices(FunctionPass):  # type: ignore[misc]
    """Spares each array access Python's test for a negative index."""

    _name = "eqs_unsigned_indices"

    def __init__(self) -> None:
        super().__init__()

    def run_pass(self, state: Any) -> bool:
        for node, signature in list(state.calltypes.items()):
            is_access = isinstance(node, ir.SetItem) or getattr(node, "op", "") == "getitem"
            if is_access and isinstance(signature.args[0], numba.types.Array):
                array, index, *value = signature.args
                del state.calltypes[node]
                state.calltypes[node] = signature.replace(args=(array, _unsigned(index), *value))
        return True


def _unsigned(index: Any) -> Any:
    if isinstance(index, numba.types.BaseTuple):
        return numba.types.BaseTuple.from_types([_unsigned(part) for part in index])
    return numba.uint64 if isinstance(index, numba.types.Integer) else index


class EntryDispatcher(CPUDispatcher):  # type: ignore[misc]
    def __init__(self, function: Any) -> None:
        options = {"nopython": True, "no_cfunc_wrapper": True, **_OPTIONS}
        super().__init__(function, targetoptions=options, pipeline_class=_EntryCompiler)


class HelperDispatcher(CPUDispatcher):  # type: ignore[misc]
    def __init__(self, function: Any, forceinline: bool) -> None:
        options = {"nopython": True, "forceinline": forceinline, **_OPTIONS, **_HELPER}
        super().__init__(function, targetoptions=options, pipeline_class=_HelperCompiler)

    def get_call_template(self, arguments: Any, keywords: Any) -> Any:
        """Compile once for all constants and signed widths: LLVM folds constants anyway."""
        return super().get_call_template(tuple(map(_widen, arguments)), keywords)

    def _compile_for_args(self, *arguments: Any, **keywords: Any) -> Any:
        raise TypeError(f"{self.py_func.__name__} can only be called from compiled code")


def _widen(argument: Any) -> Any:
    plain = numba.types.unliteral(argument)
    return numba.int64 if plain in numba.types.signed_domain else plain
