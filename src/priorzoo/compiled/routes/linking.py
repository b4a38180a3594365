"""How kernels are put together, so that each piece of code is optimised and built once.

numba builds every function by itself, and then again inside each function above it. It also runs whichever copy the
process loaded first, and the copies round differently. Here a cached kernel is a unit of machine code. Any other
function is only a part: it is built inside each unit that uses it, and is private there. Units call each other by name.
"""

from importlib import import_module
from typing import Any, NamedTuple

from llvmlite import binding
from numba.core import codegen, compiler


class Unit(NamedTuple):
    """A cached kernel for one signature, and the symbol by which others call it."""

    module: str
    name: str
    signature: tuple[Any, ...]
    symbol: str

    def load(self) -> None:
        """Make the symbol good in this process. Its own copy of the kernel may have been given another."""
        kernel = getattr(import_module(self.module), self.name)
        binding.add_symbol(self.symbol, address_in(kernel, self.signature))


def finish_loading(library: Any) -> None:
    """Finish the loading of a unit. What was stored in place of its source code must not be linked into anything."""
    library._shared_module = binding.parse_assembly("")  # noqa: SLF001  numba has no public hook here.


def address_in(kernel: Any, signature: tuple[Any, ...]) -> int:
    """Where a cached kernel's machine code is, once it has been loaded or compiled."""
    kernel.compile(signature)
    compiled = kernel.overloads[signature]
    return compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name)


class _Library(codegen.JITCodeLibrary):
    """It notes the units that it calls, and links in only the parts."""

    _final_module: Any
    _codegen: Any

    def __init__(self, generator: Any, name: str) -> None:
        super().__init__(generator, name)
        self.calls: dict[Unit, None] = {}

    def add_linking_library(self, library: Any) -> None:
        if unit := getattr(library, "unit", None):
            self.calls[unit] = None
        else:
            self.calls |= getattr(library, "calls", {})
            super().add_linking_library(library)

    def _optimize_functions(self, module: Any) -> None:
        """A unit is optimised as a whole, which repeats these passes."""
        module.data_layout = self._final_module.data_layout


class _UnitLibrary(_Library):
    def _optimize_final_module(self) -> None:
        super()._optimize_final_module()  # First: LLVM would inline a private part however large, and take longer.
        for function in self._final_module.functions:
            if function.linkage == binding.Linkage.linkonce_odr and function.name.startswith("_ZN8priorzoo"):
                function.linkage = binding.Linkage.internal

    def serialize_using_object_code(self) -> Any:
        """numba would store the unit's source code too, and parse it at each loading. It needs only its names."""
        module = self._final_module
        public = (one for one in module.functions if not one.is_declaration and one.linkage == binding.Linkage.external)
        names = binding.parse_assembly("\n".join(f'@"{one.name}" = global i8 0' for one in public))
        return self.name, "object", (self._get_compiled_object(), names.as_bitcode())


class _NoMachineCode:
    """Stands in for numba's code generator, which would write to a variable in a part's machine code."""

    def __init__(self, generator: Any) -> None:
        self._generator = generator

    def __getattr__(self, name: str) -> Any:
        return getattr(self._generator, name)

    def set_env(self, *_: Any) -> None:
        pass


class _PartLibrary(_Library):
    @property
    def codegen(self) -> Any:
        return _NoMachineCode(self._codegen)

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        self._ensure_finalized()
        return 0


class _Compiler(compiler.Compiler):
    library: type[_Library]

    def compile_extra(self, function: Any) -> Any:
        self.state.library = self.library(self.state.targetctx.codegen(), function.__qualname__)
        self.state.library.enable_object_caching()
        return super().compile_extra(function)


class AsUnit(_Compiler):
    """numba's compiler, for a cached kernel."""

    library = _UnitLibrary


class AsPart(_Compiler):
    """The same, for any other function."""

    library = _PartLibrary
