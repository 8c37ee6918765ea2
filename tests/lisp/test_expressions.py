"""One fact a line: a form, and what printing its value shows."""

from lisp_programs import facts, output

# The variables are volatile, so that these are facts about the compiled code and not about the optimiser.
PRELUDE = """
(deftype colour (enumeration red green blue))
(deftype warm (enumeration (red green)))
(deftype digit (enumeration (0 9)))
(deftype point (structure () (x word) (y word)))
(deftype spot (structure ((include point)) (ink ubyte)))
(deftype span (structure () (min word) (max word) (values byte) (go byte)))
(deftype row (array word 3))
(deftype odd-bytes (structure () (a (array byte 3)) (b (array byte 3)) (c byte) (d byte) (e word)))
(defmanifest (three 3) (title "abc") (origin (constant point x 1 y 2)))
(defglobal (b byte volatile (init -100)) (ub ubyte volatile (init 200))
           (w word volatile (init -32768)) (u uword volatile (init 65535))
           (l long volatile (init -2147483648)) (ul ulong volatile (init 4294967295))
           (one word volatile (init 1)) (minus-one word volatile (init -1))
           (trail long) (cells row (init (constant row 5 6 7)))
           (second (pointer word) (init (make-pointer (pointer word) (aref cells 1))))
           (names (array string 2) (init (constant (array string 2) "no" "yes")))
           (actions (array (function (word) word) 2) (init (constant (array (function (word) word) 2) #'twice #'note))))
(defun (note word) ((n word)) (setq trail (+ (* trail 10) n)) n)
(defun (twice word) ((n word)) (* n 2))
(defun (twice long) ((n long)) (* n 4))
(defun (pair word long) () (values 1 100000))
(defun (made point) ((n word)) (let (((p point))) (setf (x p) n (y p) (- n)) p))
(defun (many long row byte long) () (values 70000 cells -3 -70000))
(defun (sum-of word) ((r row) (n word)) (+ (aref r 0) n))
(defun (eight long) ((a word) (b long) (c byte) (d long) (e ubyte) (f word)) (+ a b c d e f))
"""


def printed(form):
    return output(f"{PRELUDE} (defun main () (print {form}))")


@facts(r"""
(// w minus-one) => -32768
(\ w minus-one) => 0
(// w one) => -32768
(// l minus-one) => -2147483648
(- w) => -32768
(abs w) => -32768
(- l) => -2147483648
(// u (coerce uword one)) => 65535
(\ u (coerce uword w)) => 32767
(// ul (+ (coerce ulong l) 1)) => 1
(\ l 7) => -2
(* (coerce long u) u) => -131071
(* (coerce long w) w) => 1073741824
(+ u minus-one) => 65534
(+ u -1) => 65534
(+ ub b) => 100
(< minus-one u) => false
(< -1 u) => true
(= ub -56) => false
(logand w #o100000) => -32768
(logior one #x10000) => 65537
(lognot ub) => 55
(ashr ub 1) => 100
(lshr b 1) => 78
(lshl one u) => 0
(ashr w ul) => -1
(lshr l (+ 30 one)) => 1
(lshl (coerce long one) (+ 31 one)) => 0
(rotl b (+ 8 one)) => 57
(rotr (coerce long one) one) => -2147483648
(// (ashl 1 40) (ashl 1 38)) => 4
(min u 5 one) => 1
(max b ub) => 200
(+) => 0
(logand) => -1
(- 10 one one) => 8
(+ (if (plusp one) 1 2) u) => 0
(if (plusp one) 100000 1) => 100000
(cond ((minusp one) u) ((plusp one) 40000) (t 1)) => 40000
(coerce byte 300) => 44
""")
def test_arithmetic(form, expected):
    assert printed(form) == expected


@facts("""
(progn (+ (note 1) (note 2) (note 3)) trail) => 123
(progn (< (note 3) (note 2) (note 1)) trail) => 321
(progn (eight (note 1) (note 2) (note 3) (note 4) (note 5) (note 6)) trail) => 123456
(progn (setf (aref cells (note 1)) (note 2)) trail) => 12
(progn (incf (aref cells (note 1)) (note 2)) (+ (* 100 trail) (aref cells 1))) => 1208
(let ((n 1)) (+ n (setq n 10) n)) => 21
(let ((n 1)) (incf n (setq n 10))) => 11
(sum-of cells (setf (aref cells 0) 100)) => 105
(let ((r cells)) (psetq r (constant row 9) cells r) (+ (aref r 0) (aref cells 0))) => 14
(aref (prog1 cells (setf (aref cells 0) 0)) 0) => 5
(let ((p (made 1))) (setq p (made (y p))) (y p)) => 1
""")
def test_order_of_evaluation(form, expected):
    assert printed(form) == expected


@facts("""
(x (made 4)) => 4
(y origin) => 2
(y (if (plusp one) (made 3) origin)) => -3
(x (block found (let ((p (made 8))) (when (plusp one) (return-from found p))) origin)) => 8
(aref title 1) => 98
(aref names one) => yes
@second => 6
(aref second -1) => 5
(aref cells (coerce long one)) => 6
(funcall (aref actions 0) 21) => 42
(let (((f (function (long) long)) #'twice)) (funcall f 1)) => 4
(= (aref actions 1) #'note) => true
(null (make-null-pointer (function () word))) => true
(let ((s (constant span min 2 max 9 values 1 go 4))) (max (min s) (- (max s) (values s) (go s)))) => 4
(let* ((s (constant spot x 5)) ((p (pointer point)) (make-pointer (pointer spot) s))) (x p)) => 5
(let (((text (array byte 4)) "hi")) (+ (aref text 1) (aref text 2))) => 105
(let (((big (array long 20)))) (setf (aref big 19) 7) (let ((copy big)) (+ (aref copy 0) (aref copy 19)))) => 7
(let (((m (array byte (-1 2) (5 8))))) (setf (aref m one 7) 9) @(pointer+ (make-pointer string (aref m -1 5)) 8)) => 9
(type-size odd-bytes) => 10
(type-size (array word (1+ three))) => 8
(type-size (array word (three 5))) => 4
(array-length (make-pointer (pointer row) cells)) => 3
(let (((c warm) green)) (selectq c (red 1) (green 2) (t 3))) => 2
(let (((d digit) 9)) (* d d d)) => 729
(let (((mood (enumeration calm cross)) cross)) (> mood calm)) => true
""")
def test_data(form, expected):
    assert printed(form) == expected


@facts("""
(multiple-value-bind (a r c d) (many) (+ a (aref r 2) c d)) => 4
(let (((a long)) ((c word))) (multiple-value (a c) (pair)) (+ a c)) => -31071
(multiple-value-bind (a c) (if (plusp one) (pair) (values 2 3)) (+ a c)) => 100001
(multiple-value-bind (a c) (prog () (return 4 5)) (- a c)) => -1
(multiple-value-bind (a c) (values 40000 1) (+ a a c)) => 80001
(+ (pair) (if (plusp one) (pair) 5)) => 2
(eight -1 100000 b l ub 1) => -2147383548
(+ 1 (block out (+ 2 (return-from out 10)))) => 11
(prog ((n 0)) 10 (incf n) (prog () (when (< n 3) (go 10))) (return n)) => 3
(while true (return 7)) => 7
(do ((i 0 (1+ i))) () (when (= i 4) (return i))) => 4
(dotimes (i 40000 i)) => 40000
(select one (((+ one 1) minus-one) 1) (one 2) (t 3)) => 2
(selectq (+ one 3) (0 10) (1 11) ((2 4) 12) (5 13) (6 14) (t 15)) => 12
(selectq (+ one 2) (0 10) (1 11) ((2 4) 12) (5 13) (6 14) (t 15)) => 15
(selectq w (-2 10) (-1 11) (0 12) (1 13) (2 14) (t 15)) => 15
(selectq (plusp one) (true 1) (otherwise 0)) => 1
(if (plusp one) 1 (exit 3)) => 1
(and) => true
(or) => false
""")
def test_values_and_control(form, expected):
    assert printed(form) == expected


@facts("""
(loop for i from 32760 to 32767 by 5 count true) => 2
(loop for i from -32760 downto w by (+ one 4) count true) => 2
(loop for i from 32765 to u count true) => 3
(loop for i from -3 below (coerce uword one) count true) => 4
(loop for i from 2 downto (coerce uword 0) count true) => 3
(loop for (i uword) from 3 downto 0 sum i) => 6
(loop for (i uword) from 3 to minus-one count true) => 0
(loop for (i uword) from 1 above minus-one count true) => 2
(loop for (i ubyte) from 0 below 256 count true) => 256
(loop for (i byte) from -128 to 127 by u count true) => 1
(loop for (i byte) from 120 to ub by 3 count true) => 3
(loop for (i long) from 2147483646 to ul count true) => 2
(loop for (i ulong) from 4294967290 to ul by 4 count true) => 2
(loop for (i digit) from 0 to 9 sum i) => 45
(loop for i from w below w count true) => 0
(loop for i from w to w by one count true) => 1
(loop for i below 4 sum i) => 6
(loop for i from 1 to (* one 10) finally (return i)) => 11
(loop for i from 32766 to (- w one) finally (return i)) => 32767
(loop for i from 0 when (> i 5) return i) => 6
(loop repeat minus-one count true) => 0
(loop repeat u count true) => -1
(loop for i from 0 while (< i 3) for c = (aref cells i) for last = c then (+ last c) maximize last) => 18
(loop for i from 1 to 3 and before = 0 then i sum before) => 3
(loop for i from 1 to 2 sum (loop for j from 1 to 3 sum (* (coerce long 20000) i j))) => 360000
(loop for i from 1 to 3 sum (1+ total) into total finally (return total)) => 7
(loop for i from 1 to 3 minimize (- 10 i)) => 7
(loop for i from 1 to 3 maximize (- i)) => -1
(loop for c being the array-elements of (constant (array ubyte 2 2) 200 200 200) sum c) => 600
(loop for c being the array-elements of (make-pointer (pointer row) cells) sum c) => 18
(loop with a = 1 and (c long) with d = (+ a 1) repeat 1 sum (+ a c d)) => 3
(loop for i below 6 if (evenp i) if (> i 2) sum 100 else sum 10 else sum 1) => 123
(LOOP NAMED outer FOR i FROM 1 DO (loop (return-from outer i))) => 1
(progn (loop for i from (note 1) to (note 2) by (note 3) do (note 4)) trail) => 1234
""")
def test_loop(form, expected):
    assert printed(form) == expected
