"""The devices of the I/O page. Each is a `pdp11.bus.Device`."""

# The bits that status registers have in common.
ERROR = 0o100000
DONE = 0o200
INTERRUPT_ENABLE = 0o100
