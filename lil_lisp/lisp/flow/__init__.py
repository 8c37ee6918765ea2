"""The flow graph: its form, its analyses, and how a typed tree becomes one."""
