"""From forms to a typed tree: declarations, macro expansion and type checking."""
