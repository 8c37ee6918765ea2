"""LAP: the intermediate representation, its assembler, its linker and their file formats."""
