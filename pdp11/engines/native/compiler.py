"""Compiles LLVM IR to an object file. Import it late: loading LLVM takes longer than a short run."""

from functools import cache
from threading import Lock
from typing import Any

import llvmlite.binding as llvm

from pdp11.engines.native.ir import THREADED

# Each passes all our arguments in registers and saves none. On ARM64, `musttail` with `ghccc` aborts LLVM.
_CONVENTIONS = {"x86-64": "ghccc", "aarch64": "preserve_nonecc", "arm64": "preserve_nonecc"}
_LLVM_LOCK = Lock()  # llvmlite locks each call, but a target machine is in use across several


def _new_target_machine(triple: str, has_holes: bool = False) -> Any:
    """Target the baseline CPU of an architecture. Newer instructions gain nothing on 16-bit words."""
    llvm.initialize_all_targets()
    llvm.initialize_all_asmprinters()
    target = llvm.Target.from_triple(triple)
    if has_holes:  # then an undefined symbol is a constant of 32 bits
        return target.create_target_machine(opt=1, reloc="static", codemodel="small", jit=True)
    return target.create_target_machine(opt=1, jit=True)


_target_machine = cache(_new_target_machine)


def compile_object(text: str, triple: str = "", has_holes: bool = False) -> bytes:
    """Compile for this host, or for the one that LLVM calls `triple`."""
    with _LLVM_LOCK:
        machine = _target_machine(triple or llvm.get_process_triple(), has_holes)
        text = _for_host(text, machine.triple)
        # A context of its own, since a context never frees the constants that it has seen.
        with llvm.create_context() as context, llvm.parse_assembly(text, context) as module:
            module.triple, module.data_layout = machine.triple, str(machine.target_data)
            _optimise(module.get_function("code"), machine)
            return machine.emit_object(module)


def _for_host(text: str, triple: str) -> str:
    """Fill in the calling convention and the function's attributes."""
    attributes = 'nounwind "no-jump-tables"="true"'  # either kind of table would need relocating
    if "windows" in triple:
        # Windows may write below the stack pointer, where `ghccc` would keep values.
        attributes += " noredzone"
    convention = _CONVENTIONS[llvm.Target.from_triple(triple).name]
    return text.replace(THREADED, convention) + f"attributes #0 = {{ {attributes} }}\n"


def _optimise(function: Any, machine: Any) -> None:
    with llvm.create_new_function_pass_manager() as passes:
        passes.add_sroa_pass()
        passes.add_instruction_combine_pass()
        passes.add_simplify_cfg_pass()
        with llvm.create_pass_builder(machine, llvm.create_pipeline_tuning_options(1)) as builder:
            passes.run(function, builder)


class Linker:
    """Loads objects with LLVM's MCJIT. Their code lasts as long as this does.

    MCJIT makes a page executable only after writing it, and flushes the instruction cache. llvmlite's other
    linker, ORC, is experimental, and its own tests note that it corrupts memory on ARM64.
    """

    def __init__(self) -> None:
        with _LLVM_LOCK:
            llvm.check_jit_execution()  # raises OSError where loading would end the process
            machine = _new_target_machine(llvm.get_process_triple())  # the engine takes it over
            self._engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), machine)

    def link(self, image: bytes) -> int:
        """Load an object and return its function's address. The name `code` finds the one loaded last."""
        with _LLVM_LOCK:
            self._engine.add_object_file(llvm.ObjectFileRef.from_data(image))
            self._engine.finalize_object()
            return self._engine.get_function_address("code")
