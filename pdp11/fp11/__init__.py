"""The FP11 floating-point processor: its arithmetic, its instructions, and the unit that runs them."""
