"""From a flow graph to LAP: instruction selection, register allocation and the final polish."""
