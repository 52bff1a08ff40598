"""Compiling code that only kernels call.

numba optimises every function and turns it into machine code. It then does both again inside each
caller, so for a helper the first time is wasted. This builds on parts of numba that are not public.
"""

from typing import Any

from llvmlite import binding
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler


class _OnlyLinked(JITCodeLibrary):  # type: ignore[misc]
    """Callers get the code. What is loaded has only the variable that numba goes on to set."""

    _final_module: Any

    def _optimize_final_module(self) -> None:
        self._finalized = True
        self._get_module_for_linking()  # which it keeps
        self._finalized = False
        names = [variable.name for variable in self._final_module.global_variables]
        kept = [f'@"{name}" = common global i8* null' for name in names if "NumbaEnv" in name]
        self._final_module = binding.parse_assembly("\n".join(kept))


class ForLinking(Compiler):  # type: ignore[misc]
    def define_pipelines(self) -> Any:
        self.state.library = _OnlyLinked(self.state.targetctx.codegen(), "helper")
        return super().define_pipelines()
