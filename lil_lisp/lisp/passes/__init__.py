"""The optimiser: small passes that each improve a flow graph in place."""
