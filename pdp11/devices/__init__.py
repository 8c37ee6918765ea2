"""The devices of the I/O page. Each is a `pdp11.bus.Device`."""

# The two bits that every status register has.
DONE = 0o200
INTERRUPT_ENABLE = 0o100
