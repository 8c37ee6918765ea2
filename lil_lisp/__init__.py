"""The compilers, the run-time library, the build driver and the commands."""

from lil_lisp import bytecode, shadowing

shadowing.check_lap_is_ours()
bytecode.install()
