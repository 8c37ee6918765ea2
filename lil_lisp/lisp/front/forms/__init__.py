"""The core forms. Importing this package enters each in the checker's table."""

from lil_lisp.lisp.front.forms import arithmetic, bindings, control, data, functions, inline_lap

__all__ = ["arithmetic", "bindings", "control", "data", "functions", "inline_lap"]
