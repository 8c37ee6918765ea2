"extern _twice";

_twice{ r0 = 2[sp]; r0 + r0; rts pc; }
