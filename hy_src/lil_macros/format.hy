"`format` and `format-into`, which read their text while compiling and expand to plain calls.

  (format t \"~4d apples\" n)

becomes, with the functions of library/format/console.lil,

  (progn (write-padding (- 4 (decimal-width n)) #\\space 0)
         (write-decimal n 0)
         (write-text \" apples\" 0))

The work has three steps: split the text into directives, evaluate the arguments, and make each directive
into calls. The compiler says what type an argument has, so nothing is left to decide at run time."

(import re
        pdp11.records [record]
        hy.models [Symbol]
        lil_macros.compiler [is-place layout-of line-end type-of value-of]
        lil_macros.syntax [name-of syntax-error within])

;;; Reading the text.

(setv DIRECTIVE (re.compile r"~(?P<width>\d*)(?:,'(?P<fill>.))?(?P<letter>\s*\n\s*|.?)" re.DOTALL)
      BITS-PER-DIGIT {"b" 1  "o" 3  "x" 4}
      PADDED (set "adobx")
      WIDEST 32767)

(defclass [record] Directive []
  #^ str letter
  #^ int width
  #^ int fill)

(defn parse [control]
  "Split a control string into a list of texts and Directives."
  (setv text (value-of control))
  (when (not (isinstance text str))
    (syntax-error control "the text of a `format` must be a constant string"))
  (setv pieces [""]  position 0)
  (for [found (.finditer DIRECTIVE text)]
    (+= (get pieces -1) (cut text position (.start found)))
    (setv position (.end found)
          piece (parse-directive found control))
    (if (isinstance piece str)
        (+= (get pieces -1) piece)
        (+= pieces [piece ""])))
  (+= (get pieces -1) (cut text position None))
  (lfor piece pieces :if piece piece))

(defn parse-directive [found control]
  "A Directive, or the text that one stands for if that is known already."
  (setv [width fill letter] (.groups found)
        letter (.lower letter))
  (cond
    (not (or (in letter PADDED) (in letter ["c" "%" "~"]) (in "\n" letter)))
      (syntax-error control f"`{(get found 0)}` is not one of the directives ~a ~d ~o ~x ~b ~c ~% ~~")
    (and (or width fill) (not-in letter PADDED))
      (syntax-error control f"`~{(.strip letter)}` takes no width")
    (> (int (or (cut (.lstrip width "0") 6) 0)) WIDEST)
      (syntax-error control f"a width is at most {WIDEST}")
    (= letter "~") "~"
    (in "\n" letter) ""
    (and (= letter "%") (line-end)) (line-end)
    True (Directive letter (int (or (.lstrip width "0") 0)) (ord (or fill " ")))))

;;; Writing one piece.

(defclass [record] Output []
  "Where the text goes: a module of library/format, and the form that is passed to it as the sink."
  #^ str module
  #^ object sink

  (defn name [self name]
    "A qualified name, which means the module's own whatever the program has defined."
    (Symbol f"lil/format/{self.module}::{name}"))

  (defn call [self function #* arguments]
    `(~(.name self function) ~@arguments ~self.sink)))

(defn literal [text]
  "A string literal, from characters that stand for bytes."
  (if (.isascii text) text (.encode text "latin-1")))

(defn write-literal [text out]
  (if (= (len text) 1)
      (.call out "write-char" (ord text))
      (.call out "write-text" (literal text))))

(defn number-type [layout is-signed]
  (setv name (if (= layout.size 4) "long" "word"))
  (Symbol (if is-signed name (+ "u" name))))

(defn write-decimal [value layout directive out]
  "The forms for `~d`, and for `~a` of a number, which pads on the other side."
  (setv n `(coerce ~(number-type layout (< layout.low 0)) ~value)
        digits (.call out "write-decimal" n)
        padding (.call out "write-padding" `(- ~directive.width (~(.name out "decimal-width") ~n)) directive.fill))
  (cond
    (not directive.width) [digits]
    (= directive.letter "a") [digits padding]
    ;; Zeros go between the sign and the digits.
    (and (= directive.fill (ord "0")) (< layout.low 0))
      [`(if (< ~n 0) ~(.call out "write-char" (ord "-")))
       padding
       (.call out "write-decimal" `(coerce ~(number-type layout False) (abs ~n)))]
    True [padding digits]))

(defn write-radix [value layout directive out]
  "The forms for `~o`, `~x` and `~b`."
  (setv bits (get BITS-PER-DIGIT directive.letter)
        n `(coerce ~(number-type layout False) ~(if (= layout.size 1) `(coerce ubyte ~value) value))
        spare `(- ~directive.width (~(.name out "radix-width") ~n ~bits)))
  [#* (if directive.width [(.call out "write-padding" spare directive.fill)] [])
   (.call out "write-radix" n bits)])

(defn write-text [text directive out]
  (if directive.width
      [(.call out "write-text-in" text directive.width directive.fill)]
      [(.call out "write-text" text)]))

(defn literal-name [value layout]
  "A form that looks up the name of an enumeration's value."
  `(aref (constant (array string ~(len layout.literals)) ~@layout.literals)
         (- (coerce word ~value) ~layout.low)))

(defn write-argument [argument directive out]
  (setv value argument.value
        layout argument.layout
        letter directive.letter)
  (cond
    (= layout.kind "number")
      (cond (= letter "c") [(.call out "write-char" value)]
            (in letter BITS-PER-DIGIT) (write-radix value layout directive out)
            True (write-decimal value layout directive out))
    (!= letter "a")
      (syntax-error argument.form f"`~{letter}` takes a number, but this argument is not one")
    argument.is-text (write-text value directive out)
    (is-byte-array layout) (syntax-error argument.form "this array is not a place: put it in a variable")
    ;; The program may have a `print` of its own for the type.
    (and (= out.module "console") (not directive.width)) [`(print ~value)]
    (= layout.kind "enumeration") (write-text (literal-name value layout) directive out)
    True (syntax-error argument.form "`~a` takes a number, a string or an enumeration, but this argument is not one")))

;;; The arguments.

(defn layout-of-value [form]
  (setv type (or (type-of form)
                 (type-of `(values ~form))  ; for which the compiler says why there is no value
                 (syntax-error form "this has no value"))
        value (value-of form))
  ;; A literal is a `long` by default, even if it is too large for one.
  (layout-of (if (and (isinstance value int) (>= value (** 2 31))) 'ulong type)))

(defn is-byte-array [layout]
  (and (= layout.kind "array")
       (= (len layout.dimensions) 1)
       (in (name-of layout.element) ["byte" "ubyte"])))

(defn as-text [form layout]
  "A form that gives the characters of `form` as a `string`. None if it has none."
  (cond
    (and (is-byte-array layout) (is-place form))
      `(coerce string (make-pointer (pointer ~(type-of form)) ~form))
    (and (= layout.kind "pointer")
         (or (in (name-of layout.target) ["byte" "ubyte"]) (is-byte-array (layout-of layout.target))))
      `(coerce string ~form)))

(defclass Argument []
  "An argument's `form`, the `layout` of its type, and the form that gives its `value`."
  (defn __init__ [self form]
    (setv self.form form
          self.layout (layout-of-value form)
          text (as-text form self.layout)
          self.is-text (is-not text None)
          self.value (or text form)))

  (defn hold [self bindings]
    "Evaluate it ahead of the output, and only once, by adding a variable to `bindings`."
    (when (is (value-of self.form) None)
      (setv name (hy.gensym "argument"))
      (.append bindings `(~name ~self.value))
      (setv self.value name))))

;;; The whole.

(defn expand [control forms out bindings]
  "Return the calls for a control string and its arguments. The variables that they need go in `bindings`."
  (setv pieces (parse control)
        wanted (sum (gfor piece pieces (and (isinstance piece Directive) (!= piece.letter "%")))))
  (when (!= wanted (len forms))
    (syntax-error control f"this text takes {wanted} argument{(* "s" (!= wanted 1))}, but is given {(len forms)}"))
  (setv arguments (lfor form forms (Argument form)))
  (for [argument arguments]
    (.hold argument bindings))
  (setv remaining (iter arguments))
  (lfor piece pieces
        call (cond (isinstance piece str) [(write-literal piece out)]
                   (= piece.letter "%") [(.call out "write-text" (.name out "line-end"))]
                   True (write-argument (next remaining) piece out))
        call))

(defmacro format [destination control #* arguments]
  (setv bindings [])
  (cond
    (= (name-of destination) "t")
      (setv out (Output "console" 0))
    (or (= (name-of destination) "nil")
        (!= (. (setx layout (layout-of-value destination)) kind) "pointer")
        (!= (. (layout-of layout.target) kind) "structure"))
      (syntax-error destination "the destination is `t` or a stream; `format-into` writes into an array")
    True
      (do (setv out (Output "stream" (hy.gensym "stream")))
          (.append bindings `((~out.sink ~(.name out "sink")) ~destination))))
  (setv calls (expand control arguments out bindings))
  (within [bindings] #* calls '(values)))

(defmacro format-into [array control #* arguments]
  (setv layout (layout-of-value array)
        whole (if (= layout.kind "pointer") (layout-of layout.target) layout)
        text (as-text array layout))
  (when (not (and text (is-byte-array whole)))
    (syntax-error array "`format-into` needs an array of bytes, so that it knows the size"))
  (setv start (hy.gensym "start")
        cursor (hy.gensym "cursor")
        out (Output "array" (hy.gensym "out"))
        bindings [`(~start ~text) `((~cursor ~(.name out "cursor")))]
        calls (expand control arguments out bindings))
  (within [bindings [`(~out.sink (make-pointer ~(.name out "sink") ~cursor))]]
          `(~(.name out "begin") ~out.sink ~start ~whole.size)
          #* calls
          `(~(.name out "finish") ~out.sink ~start)))
