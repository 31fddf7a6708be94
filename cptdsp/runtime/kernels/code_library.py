"""A function's code in LLVM, which is optimised and made into machine code only on demand.

Numba does both for each function that it meets, down to `min`, and then again in every caller,
since a caller gets a copy of all that it calls. Only the last of those copies ever runs.
"""

import contextlib
from collections.abc import Callable
from typing import Any

from llvmlite import binding
from numba.core.codegen import JITCodeLibrary

_ENVIRONMENT = "_ZN08NumbaEnv"
_RECURSION = ".numba.unresolved$"


class _Library(JITCodeLibrary):
    @property
    def _has_old_passes(self) -> bool:
        """Up to numba 0.61, which spends little on a function before it is linked."""
        return not hasattr(self._codegen, "_pass_builder")

    def _optimize_functions(self, module: Any) -> None:
        """Only put variables in registers and drop needless reference counts; the rest waits."""
        if self._has_old_passes:
            super()._optimize_functions(module)
            return
        module.data_layout = self._codegen._data_layout
        passes = binding.create_new_module_pass_manager()
        passes.add_simplify_cfg_pass()
        passes.add_sroa_pass()
        passes.add_instruction_combine_pass()
        passes.add_simplify_cfg_pass()
        passes.add_refprune_pass()
        passes.run(module, self._codegen._pass_builder())

    def _optimize_final_module(self) -> None:
        """Inline, simplify, and optimise. A loop simplified only once is not vectorised well."""
        if self._has_old_passes:
            super()._optimize_final_module()
            return
        codegen, module = self._codegen, self._final_module
        passes, builder = codegen._module_pass_manager(opt=0, cost="cheap")
        passes.run(module, builder)
        for function in module.functions:
            if not function.is_declaration:
                passes, builder = codegen._function_pass_manager()
                passes.run(function, builder)
        passes, builder = codegen._module_pass_manager()
        passes.run(module, builder)

    def link(self) -> None:
        """Take in a copy of each function that is called."""
        for library in dict.fromkeys(self._linking_libraries):
            self._final_module.link_in(library._get_module_for_linking(), preserve=True)


class LoadedLibrary(_Library):
    """Machine code in this process."""

    def load(self, stored: bytes | None, write: Callable[["LoadedLibrary"], None]) -> bytes | None:
        """Load an object file, or else make one of the code that `write` adds; return it."""
        self.enable_object_caching()
        if stored:
            self._set_compiled_object(stored)
        else:
            write(self)
        # After a Ctrl-C in the next line, LLVM still has the module, and will ask for its library.
        self._final_module.library = self
        self._finalize_final_module()
        # There is none if Ctrl-C fell in the callback that hands it over.
        return stored or self._compiled_object

    def _verify_declare_only_symbols(self) -> None:
        """A wrapper calls a function that was loaded before it."""


class LazyLibrary(_Library):
    """Finalising only links it. Machine code is made when an address is asked for.

    Attributes:
        machine_code, wrapper_code: the object files of the function, and of what calls it from
            Python, once they exist.
        constants: the Python objects, such as a result's dtype, that the wrapper looks up by place.
        is_recursive: it calls a function by an address that holds only in this process.
    """

    def __init__(self, codegen: Any, name: str) -> None:
        super().__init__(codegen, name)
        self.machine_code: bytes | None = None
        self.wrapper_code: bytes | None = None
        self.constants: list[Any] = []
        self.is_recursive = self._reads_environment = False
        self._loaded: LoadedLibrary | None = None

    def add_ir_module(self, module: Any) -> None:
        text = str(module)
        self.is_recursive |= _RECURSION in text
        self._reads_environment |= text.count(f'@"{_ENVIRONMENT}') > 1
        parsed = binding.parse_assembly(text)
        parsed.verify()
        self.add_llvm_module(parsed)

    def finalize(self) -> None:
        self._raise_if_finalized()
        self._codegen._check_llvm_bugs()
        for library in self._linking_libraries:
            vars(self).get("_reload_init", set()).update(vars(library).get("_reload_init", ()))
            if isinstance(library, LazyLibrary):
                self.is_recursive |= library.is_recursive
                self._reads_environment |= library._reads_environment
        self.link()
        self._finish()

    def _finish(self) -> None:
        self._finalize_dynamic_globals()
        self._finalized = True
        # Numba fills in some globals right away, by their addresses: `print` needs one.
        if self.is_recursive or self._reads_environment:
            self.load()

    def load(self) -> LoadedLibrary:
        """Optimise a copy of the code and load it, unless that has been done."""
        self._ensure_finalized()
        if self._loaded is None:
            loaded = LoadedLibrary(self._codegen, self.name)
            self.machine_code = loaded.load(self.machine_code, self._write_optimized)
            self._codegen._engine._load_defined_symbols(self._final_module)
            self._loaded = loaded
        return self._loaded

    def _write_optimized(self, library: LoadedLibrary) -> None:
        library._final_module = self._final_module.clone()
        library._optimize_final_module()

    def get_pointer_to_function(self, name: str) -> int:
        self._ensure_finalized()
        with contextlib.suppress(NameError):
            self._final_module.get_function(name)
            return int(self.load().get_pointer_to_function(name))
        return 0

    def get_llvm_str(self) -> str:
        return str(self._loaded.get_llvm_str() if self._loaded else self._final_module)

    def get_asm_str(self) -> str:
        return str(self.load().get_asm_str())

    def serialize_using_object_code(self) -> tuple[Any, ...]:
        code = self._final_module.as_bitcode(), self.machine_code, self.wrapper_code
        return self.name, LazyLibrary, (*code, self.constants, self._reads_environment)

    def restore(self, stored: tuple[Any, ...]) -> "LazyLibrary":
        bitcode, self.machine_code, self.wrapper_code, *rest = stored
        self.constants, self._reads_environment = rest
        self._final_module = binding.parse_bitcode(bitcode)
        self._finish()
        return self
