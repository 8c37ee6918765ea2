"""The compilers, the run-time library, the build driver and the commands."""
