% For calls-out.ppl: count in tally how often r0 can be halved.

"extern halvings, tally";

". = .data";
tally{ 0; }
". = .text";

halvings{
    while (r0 > 0) {
        r0 ** -1;
        tally + 1;
    }
    rts pc;
}
