"""Lisp LIL alive in a Python process: modules that keep a machine, and can be called and changed.

`definitions` keeps the forms, `building` compiles them round what must stay put, `session` keeps the
machine, `calling` and `values` go between that and Python, and `module` is what the user holds.
"""
