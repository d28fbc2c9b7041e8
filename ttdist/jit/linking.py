"""Optimising a kernel's call tree once, as a whole.

numba optimises every function and turns it into machine code, and does both again inside each caller, so a deep chain
costs about the square of its depth. Here a function that only kernels call stays as plain LLVM text until then.
This rests on numba's internals, which `probe` checks.

Gain: the locator compiles in 35 s of CPU with this and 46 s without, which is a fifth of a first `ttdist run relocate`.
"""

from types import SimpleNamespace
from typing import Any

from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler


class _KernelLibrary(JITCodeLibrary):
    def _optimize_functions(self, ll_module: Any) -> None:
        """The passes over the whole module include these."""
        ll_module.data_layout = self._codegen._data_layout


class _LeafLibrary(_KernelLibrary):
    def _optimize_final_module(self) -> None:
        """Left to the kernel."""

    def _finalize_final_module(self) -> None:
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        return 0

    @property
    def codegen(self) -> Any:
        """numba would store a pointer in the machine code, of which there is none."""
        return SimpleNamespace(set_env=lambda *_: None)


class KernelCompiler(Compiler):
    library_class: type = _KernelLibrary

    def compile_extra(self, func: Any) -> Any:
        if self.state.library is None:
            self.state.library = self.library_class(self.state.targetctx.codegen(), func.__qualname__)
            self.state.library.enable_object_caching()
        return super().compile_extra(func)


class LeafCompiler(KernelCompiler):
    library_class = _LeafLibrary
