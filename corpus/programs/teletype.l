% An interrupt-driven console driver, with erase (#) and kill (@), and a program that numbers the lines
% that it reads. An empty line ends it.

"extern _main";
"mem 0177560(keys, byte key sizeof 2, printing, byte paper)";
"ps = mem 0177776"; "vectors = mem 060"; "enabled = 0100"; "room = 16";
".bss(length, waiting, head, tail, byte line sizeof 80, byte ring sizeof room)";

typed{
    --[sp] = r0; --[sp] = r1;
    r1 = length;
    if (r0 = key & 0177 == '#') { if (r1 > 0) r1 - 1; }
    else if (r0 == '@') r1 = 0;
    else if (r0 == '\n' || r0 == '\r') { waiting + 1; keys = 0; }
    else if (r1 < sizeof line) { line[r1] = r0; r1 + 1; }
    length = r1;
    r1 = [sp]++; r0 = [sp]++;
    2;                                  % rti
}

printed{
    --[sp] = r0;
    if (r0 = tail == head) printing = 0;
    else { paper = ring[r0]; r0 + 1 & "room - 1" -> tail; }
    r0 = [sp]++;
    2;
}

% put(character), which waits while the ring is full.
put{
    r0 = head;
    ring[r0] = byte 2[sp];
    r0 + 1 & "room - 1";
    while (r0 == tail) ;
    head = r0;
    printing = enabled;
    rts pc;
}

_main{
    ps = 0340;
    r0 = &vectors;
    [r0]++ = &typed; [r0]++ = 0200; [r0]++ = &printed; [r0]++ = 0200;
    ps = 0;
    r3 = '0';
    do {
        length = 0; waiting = 0; keys = enabled;
        while (waiting == 0) ;
    } while (length ~= 0) {
        put(r3 + 1); put(' ');
        r2 = 0;
        while (r2 < length) { put(line[r2]); r2 + 1; }
        put('\n');
    }
    while (printing ?& enabled) ;
    r0 = 0;
    rts pc;
}
