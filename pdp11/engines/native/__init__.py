"""The `native` engine: the instruction semantics, compiled to the host's machine code by LLVM.

It has three tiers, which pass control to each other without returning to Python, and `tiering` moves code up
through them. All handle only the fast path, and leave the rest to the processor.

- `handlers` generates a threaded-code interpreter, with one function for each of the `shapes` of instruction.
- `blocks` copies and patches the `stencils` that `stencil_writer` generates, for code that is warm.
- `region_writer` generates a function for each region that is hot.

`routines` generates the ways in and out. `frame` and `page_tables` are the memory that all these share with
Python, and `ir` builds their LLVM IR. `compiler` turns that into object files, mostly in the `background`.
`cache` keeps those between runs, and `loader` makes them callable. `host` and `self_test` decide whether the
engine can run on this computer.

`monitors` generates the entries that look at every instruction: for breakpoints, for `counting` what a meter
times, and for `following` calls in a debugger. `disk_loop` generates the one that also plays the RK11.
"""
