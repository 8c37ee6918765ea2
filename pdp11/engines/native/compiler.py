"""Has LLVM turn a function's text into an object file. Importing this takes longer than a short run."""

from functools import cache
from threading import Lock
from typing import Any

import llvmlite.binding as llvm

_ONE_AT_A_TIME = Lock()


@cache
def _target_machine() -> Any:
    """For the plainest CPU of the host's kind: newer instructions gain nothing on sixteen-bit words."""
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    return llvm.Target.from_triple(llvm.get_process_triple()).create_target_machine(opt=1, jit=True)


def compile_object(text: str) -> bytes:
    # A context of its own, since a context never frees the constants that it has seen.
    with _ONE_AT_A_TIME, llvm.create_context() as context, llvm.parse_assembly(text, context) as module:
        machine = _target_machine()
        module.triple, module.data_layout = machine.triple, str(machine.target_data)
        with llvm.create_new_function_pass_manager() as passes:
            passes.add_sroa_pass()
            passes.add_instruction_combine_pass()
            passes.add_simplify_cfg_pass()
            with llvm.create_pass_builder(machine, llvm.create_pipeline_tuning_options(1)) as builder:
                passes.run(module.get_function("code"), builder)
        return machine.emit_object(module)


class Linker:
    """LLVM's own way of loading objects. Their code lasts as long as this does."""

    def __init__(self) -> None:
        with _ONE_AT_A_TIME:
            self._engine = llvm.create_lljit_compiler(_target_machine())
        self._libraries: list[Any] = []

    def link(self, image: bytes) -> int:
        builder = llvm.JITLibraryBuilder().add_object_img(image).export_symbol("code")
        self._libraries.append(builder.link(self._engine, f"library{len(self._libraries)}"))
        return self._libraries[-1]["code"]
