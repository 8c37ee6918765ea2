"""A PDP-11: its instruction table, processor, engines, devices and Unix user mode."""
