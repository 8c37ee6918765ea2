"""An address that the compiler knows computes like one that it has to fetch."""

from hypothesis import given, settings
from hypothesis import strategies as st

from lisp_programs import CPUS, LEVELS, run

ATOMS = [
    *(f"(coerce uword (make-pointer (pointer uword) {x}))" for x in ("here", "(aref near 2)", "far", "(aref table 1)")),
    *("(coerce uword #'hidden)", '(coerce uword text)', "(coerce uword 1)", "(coerce uword 6)", "(hidden 3)"),
]  # fmt: skip
SHAPES = [
    *(f"({x} {{}} {{}})" for x in ("+", "+", "-", "-", "*", "logand", "logior", "logxor", "min", "lshl", "rotr")),
    *("(// {} (logior 1 {}))", "(+ (lognot {}) (- {}))", "(+ (lshr {} 8) (coerce ubyte {}))", "(hidden (+ {} {}))"),
    *("(coerce uword (< {} {}))", "(coerce uword (= {} {}))", "(coerce uword (bit-test {} {}))"),
    "(coerce uword (lshr (* (coerce ulong {}) (+ (coerce ulong {}) 70000)) 9))",
    "(aref table (logand 3 (+ {} {})))",
    "(progn (setq far {}) (setq far (logxor far {})) (incf far far))",
    "(let (((small ubyte) (coerce ubyte {}))) (setf (aref bytes 1) (coerce byte {})) (+ (coerce uword small) (aref bytes 1)))",
    "(let ((sum {})) (dotimes (i 3) (incf sum (+ i {}))) sum)",
]  # fmt: skip

# Each is an expression, and the same with every atom hidden from the optimiser.
pairs = st.recursive(
    st.sampled_from([(atom, f"(hidden {atom})") for atom in ATOMS]),
    lambda inner: st.builds(
        lambda shape, x, y: (shape.format(x[0], y[0]), shape.format(x[1], y[1])),
        st.sampled_from(SHAPES),
        inner,
        inner,
    ),
    max_leaves=5,
)


@settings(max_examples=40, derandomize=True, deadline=None, database=None)
@given(st.lists(pairs, min_size=4, max_size=4), st.sampled_from(LEVELS), st.sampled_from(CPUS))
def test_known_addresses_compute_like_unknown_ones(expressions, level, cpu):
    lines = [f"(print (coerce uword {each})) (newline)" for pair in expressions for each in pair]
    source = f"""
      (defglobal (far uword) (port uword volatile) (bytes (array byte 2))
                 (table (array uword 4) (init (constant (array uword 4) 2 3 5 7))))
      (defmanifest text "text")
      (defun (hidden uword) ((x uword)) (setq port x) port)
      (defun main () (let (((here uword) 0) ((near (array uword 4)))) {" ".join(lines)}))"""
    printed = run(source, level, cpu).output.split()
    assert len(printed) == len(lines)
    assert printed[::2] == printed[1::2]
