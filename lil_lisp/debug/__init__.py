"""The debugger and the profiler.

`atlas` knows the program and `timeline` runs it. A `session` moves along the timeline from one stop to the
next, `expressions` and `values` look at it there, and `interpreter` turns lines of commands into all this.
"""
