#
% Read words up to a full stop, sort pointers to them, and print them.

# define MOST   32
# define END    '.'

"extern _main";
".bss(words sizeof (MOST * 2), byte pool sizeof 256)";

compare{                                % the strings at r0 and r1; the answer is in the codes
    while (byte [r0] == byte [r1]++)
        if (byte [r0]++ == 0) rts pc;
    rts pc;
}

insert{                                 % put r3 among the pointers below r2, and add a place
    r4 = r2;
    r2 + 2;
    while (r4 >> &words) {
        r0 = -2[r4]; r1 = r3;
        compare();
        if ( <= ) break;
        [r4] = -2[r4];
        r4 - 2;
    }
    [r4] = r3;
    rts pc;
}

_main{
    r2 = &words; r3 = &pool -> r5;
    while (_getchar() ~= END && r2 << &"words + sizeof words") {
        if (r0 > ' ') byte [r5]++ = r0;
        else if (r5 ~= r3) {
            byte [r5]++ = 0;
            insert();
            r3 = r5;
        }
    }
    r3 = &words;
    while (r3 << r2) _printf(='%s\n', [r3]++);
    _exit(0);
}
