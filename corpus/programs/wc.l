% wc [FILE...]: count the lines, words and characters of each file, or of the standard input.

"extern _main, rsave(), rretrn()";
".bss(lines, words, chars, inword, byte buffer sizeof 512)";

% tally(descriptor, name)
tally{
    jsr r5; rsave; 0;
    "4[r5](file, name)";
    lines = 0; words = 0; chars = 0; inword = 0;
    while (r2 = _read(file, &buffer, sizeof buffer) > 0) {
        chars + r2;
        r3 = &buffer;
        do {
            if (r4 = byte [r3]++ == '\n') lines + 1;
            if (r4 <= ' ') inword = 0;
            else if (inword == 0) { words + 1; inword + 1; }
        } while (r2 - 1 > 0);
    }
    _printf(='%7l%7l%7l %s\n', lines, words, chars, name);
    goto rretrn;
}

_main{
    jsr r5; rsave; 0;
    "4[r5](argc, argv)";
    r3 = argv; r4 = 0;
    if (r2 = argc <= 1) tally(0, ='');
    while (r2 - 1 > 0) {
        r3 + 2;
        if (r0 = _open([r3], 0) < 0) {
            _printf(='cannot open %s\n', [r3]);
            r4 = 1;
        } else {
            argc = r0;
            tally(argc, [r3]);
            _close(argc);
        }
    }
    r0 = r4;
    goto rretrn;
}
