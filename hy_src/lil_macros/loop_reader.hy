"Read a LOOP's words into its variables and clauses."

(import pdp11.records [record]
        hy.models [Keyword List Symbol]
        lil_macros.compiler [expansion-of is-defined type-of]
        lil_macros.counting [is-too-long]
        lil_macros.loop_drivers [Assignment Count Elements Literals Path Phrases Repeat With
                                 array-enumeration array-indices array-layout]
        lil_macros.loop_variables [FINISH Scope Accumulator Variable mentions]
        lil_macros.syntax [syntax-error is-list items name-of one-form variable-name])

;; For each preposition: its role, whether it counts up (None for either way), and whether it includes its limit.
(setv _COUNTING {"from"     ["start" None  None]
                 "upfrom"   ["start" True  None]
                 "downfrom" ["start" False None]
                 "to"       ["limit" None  True]
                 "upto"     ["limit" True  True]
                 "downto"   ["limit" False True]
                 "below"    ["limit" True  False]
                 "above"    ["limit" False False]
                 "by"       ["step"  None  None]}
      _PATH {#** _COUNTING "of" ["sequence" None None] "in" ["sequence" None None]}
      _GATHERERS {"sum" "sum" "summing" "sum" "count" "count" "counting" "count"
                  "maximize" '> "maximizing" '> "minimize" '< "minimizing" '<}
      _CLAUSES #{#* _GATHERERS #* (.split "named with for as repeat initially finally nodeclare do doing return
                                           while until when if unless always never thereis")}
      _KEYWORDS #{#* _CLAUSES #* _PATH #* (.split "= first then being using into and else end")}
      _NEED_LISTS #{"in" "on" "collect" "collecting" "append" "appending" "nconc" "nconcing"}
      ;; Zetalisp's type keywords that leave a variable with the type that it would have had.
      _ANY_TYPE #{"fixnum" "integer" "number" "notype"})

(defn keyword-of [word]
  "The name by which `word` may be a keyword. As in Zetalisp, `:for` is `for`."
  (if (isinstance word Keyword) (.lower word.name) (name-of word)))

(defn path-macro [name]
  "The name of the macro that holds the definition of the path `name`."
  (Symbol f"%loop-path-{(keyword-of name)}"))

(defclass [record] Group []
  "Drivers that are joined by `and`, and the variables that are bound before them."
  #^ list drivers
  #^ list sees

  (defn [property] forms [self]
    (lfor driver self.drivers form driver.forms form)))

(defclass [record] Action []
  "A clause whose code is the same on every iteration."
  #^ list forms
  #^ bool is-end-test)

(defclass Reader []
  (defn __init__ [self words]
    (setv self.words words
          self.taken 0
          self.scope (Scope)
          self.clauses []
          self.initially []
          self.finally []
          self.result []
          self.preset []                ; the variables of `= form then later`
          self.unnamed-total (hy.gensym "total")
          self.it None                  ; the value of the test that the next clause stands under
          self.run-on []))              ; expressions of several forms, one of which may lack its `do`

  ;; Words.

  (defn ahead [self [distance 0]]
    (when (< (+ self.taken distance) (len self.words))
      (get self.words (+ self.taken distance))))

  (defn peek [self [distance 0]]
    (keyword-of (.ahead self distance)))

  (defn take [self]
    (when (is (.ahead self) None)
      (syntax-error (.ahead self -1) "something more should follow this"))
    (+= self.taken 1)
    (.ahead self -1))

  (defn accept [self #* names]
    (when (in (.peek self) names)
      (keyword-of (.take self))))

  (defn refuse [self word message]
    (when (in (keyword-of word) _NEED_LISTS)
      (setv message f"`{word}` is not one of its keywords, as Lisp LIL has no lists"))
    (syntax-error word message))

  (defn expected [self what]
    (.refuse self (.ahead self (if (is (.ahead self) None) -1 0)) f"expected {what}"))

  (defn take-forms [self]
    "A form, and those after it as far as the next keyword."
    (setv forms [(.take self)])
    (while (and (is-not (.ahead self) None) (is (.peek self) None))
      (.append forms (.take self)))
    (lfor form forms (if (is-list form) form `(progn ~form))))

  (defn take-expression [self]
    "Several lists in a row make one expression."
    (setv forms [(.take self)])
    (while (and (is-list (get forms 0)) (is-list (.ahead self)))
      (.append forms (.take self)))
    (when (> (len forms) 1)
      (.append self.run-on forms))
    (one-form forms))

  (defn take-operand [self]
    "An expression, or `it` for the test just made, unless the program has an `it` of its own."
    (setv [it self.it] [self.it None])
    (if (and it (= (.peek self) "it") (not (.has-variable self (.ahead self))))
        (do (.take self) it)
        (.take-expression self)))

  (defn has-variable [self name]
    (or (is-defined "value" name)
        (any (gfor [before word] (zip self.words (cut self.words 1 None))
                   (and (in (keyword-of before) ["for" "as" "with" "and" "into" "using"]) (mentions word name))))))

  (defn take-type [self]
    "The type that a type keyword asks for, if there is one."
    (setv name (.peek self))
    (cond (.accept self "of-type") (.type-named self (.take self))
          (or (is name None) (in name _KEYWORDS)) None
          (or (is-defined "type" (Symbol name)) (in name _ANY_TYPE) (.endswith name "flonum"))
            (.type-named self (.take self))))

  (defn type-named [self word]
    (setv name (keyword-of word))
    (cond (or (is name None) (is-defined "type" (Symbol name))) word
          (.endswith name "flonum") (syntax-error word "there is no floating point")
          (not-in name _ANY_TYPE) word))

  (defn take-variable [self]
    "v, (v type) or v type"
    (setv target (.take self))
    (Variable (variable-name target) (if (is-list target) (get target 1) (.take-type self))))

  ;; Clauses.

  (defn read [self]
    (while (is-not (.ahead self) None)
      (match (.accept self "named" "with" "for" "as" "repeat" "initially" "finally" "nodeclare")
        "named" (.insert self.scope.blocks 0 (.take-name self))
        "with" (.read-group self self.read-with)
        (| "for" "as") (.read-group self self.read-for)
        "repeat" (.read-group self self.read-repeat)
        "initially" (+= self.initially (.take-forms self))
        "finally" (+= self.finally (if (= (.peek self) "return") (.read-action self) (.take-forms self)))
        "nodeclare" (items (.take self) "a list of variables")
        _ (do (setv is-end-test (in (.peek self) ["while" "until"]))
              (.append self.clauses (Action (.read-action self) is-end-test)))))
    (.wait-for-totals self))

  (defn wait-for-totals [self]
    "After a late variable, the first form of `= form then later` may use a total, and is then late itself."
    (for [each self.preset]
      (when (and (any (gfor earlier each.sees earlier.is-late))
                 (any (gfor total self.scope.totals
                            (and (mentions each.source total.name) (not (is-defined "value" total.name))))))
        (setv each.is-late True each.sees None))))

  (defn take-name [self]
    (if (name-of (.ahead self)) (.take self) (.expected self "a name")))

  (defn read-group [self read-one]
    "After `and`, the keyword may be left out if it is the same again."
    (setv sees (list self.scope.variables)
          drivers (read-one sees)
          readers (if (= read-one self.read-with)
                      {"with" self.read-with}
                      {"for" self.read-for "as" self.read-for "repeat" self.read-repeat}))
    (while (.accept self "and")
      (when (and (in (.peek self) readers) (not (.is-at-variable self)))
        (setv read-one (get readers (.accept self #* readers))))
      (+= drivers (read-one sees)))
    (.append self.clauses (Group drivers sees)))

  (defn is-at-variable [self]
    "Whether the next word, though spelt as a keyword, is followed as a variable would be."
    (setv follows-variable ["=" "being" #* _COUNTING])
    (or (is (.ahead self 1) None)
        (and (in (.peek self 1) [#* follows-variable #* (if (= (.peek self) "with") [#* _CLAUSES "and"] [])])
             (not-in (.peek self 2) follows-variable))))

  (defn read-with [self sees]
    "with v = form, with v, or with (v...)"
    (if (.is-at-variable-list self)
        (setv names (.take self)
              type (.take-type self)
              variables (lfor name names (Variable name type)))
        (setv variables [(.take-variable self)]))
    (for [variable variables]
      (setv variable.sees sees)
      (cond (.accept self "=") (setv variable.source (.take-expression self))
            (is variable.type None) (setv variable.type 'word)))
    (lfor variable variables (With (.declare self.scope variable))))

  (defn is-at-variable-list [self]
    "(a b) is a name and its type, unless `b` is no type and the loop uses it."
    (setv names (.ahead self))
    (and (is-list names) names (all (map name-of names)) (!= (.peek self 1) "=")
         (or (!= (len names) 2)
             (and (not (is-defined "type" (get names 1)))
                  (any (gfor word self.words (and (is-not word names) (mentions word (get names 1)))))))))

  (defn read-repeat [self sees]
    [(Repeat (.take-expression self))])

  (defn read-for [self sees]
    (setv variable (.take-variable self)
          variable.is-stepped True)
    (.declare self.scope variable)
    [(cond (in (.peek self) ["=" "first"]) (.read-assignment self variable sees)
           (.accept self "being") (.read-path self variable sees)
           (in (.peek self) _COUNTING) (.read-count self variable sees)
           True (.expected self "`from`, `=`, `first` or `being`"))])

  (defn read-assignment [self variable sees]
    "= form, = form then later, or first form then later"
    (setv is-first (= (.accept self "=" "first") "first")
          variable.source (.take-expression self)
          later (cond (.accept self "then") (.take-expression self)
                      is-first (.expected self "`then`"))
          variable.is-late (or is-first (is later None)))
    (when (not variable.is-late)
      (setv variable.sees sees)
      (.append self.preset variable))
    (Assignment variable later))

  (defn read-count [self variable sees]
    (setv phrases (.read-phrases self variable _COUNTING)
          variable.source (.get phrases.forms "start" 0)
          variable.sees sees
          variable.type-from _counter-type)
    (Count variable phrases))

  (defn read-phrases [self variable prepositions]
    (setv phrases (Phrases)
          directions #{None})
    (while (setx word (.accept self #* prepositions #* (if (is prepositions _PATH) ["using"] [])))
      (when (= word "using")
        (setv phrases.index (.read-using self))
        (continue))
      (setv [role direction inclusive] (get prepositions word))
      (when (in role phrases.forms)
        (syntax-error (.ahead self -1) "this has already been said"))
      (setv (get phrases.forms role) (.take-expression self))
      (.add directions direction)
      (when (= role "limit")
        (setv phrases.inclusive inclusive)))
    (when (= (len directions) 3)
      (syntax-error variable.name "this variable is told to count both up and down"))
    (setv phrases.upward (not-in False directions))
    phrases)

  (defn read-using [self]
    "using (index v)"
    (setv [word target] (items (.take self) "(index variable)" 2 2))
    (when (!= (keyword-of word) "index")
      (syntax-error word "a path has only an `index` to use"))
    (Variable (variable-name target) (when (is-list target) (get target 1))))

  (defn read-path [self variable sees]
    "being the path of sequence, and any of the prepositions that count"
    (.accept self "the" "each")
    (setv name (.take self)
          definition (expansion-of `(~(path-macro name)))
          is-defined-here (isinstance definition List))
    (when (not (or is-defined-here (in (keyword-of name) ["array-elements" "array-element" "literals" "literal"])))
      (syntax-error name "expected `being the array-elements of`, `being the literals of`, or a path from `define-loop-sequence-path`"))
    (setv phrases (.read-phrases self variable _PATH))
    (when (not-in "sequence" phrases.forms)
      (.expected self "`of`"))
    (setv sequence (get phrases.forms "sequence")
          index (or phrases.index (Variable (hy.gensym "index"))))
    (for [each [variable index]]
      (setv each.source sequence each.sees sees each.is-stepped True))
    (setv variable.is-late True)
    (cond is-defined-here
            (do (setv index.type (or index.type 'word)
                      variable.source `(~(get definition 0) ~sequence (coerce ~index.type 0)))
                (Path variable phrases (.declare self.scope index) #* definition))
          (in (keyword-of name) ["literals" "literal"])
            (do (setv index.type (or index.type 'word)
                      variable.type (or variable.type sequence)
                      [index.source variable.source] [None None])
                (Literals variable phrases (.declare self.scope index)))
          True
            (do (setv variable.type-from (fn [array under] (. (array-layout array under) element))
                      index.type-from _index-type)
                (Elements variable phrases
                          (when (or phrases.index (> (len phrases.forms) 1)) (.declare self.scope index))))))

  (defn read-action [self]
    "The forms for a clause that may stand under `when`."
    (setv word (.take self) verb (keyword-of word))
    (match verb
      (| "do" "doing") (.take-forms self)
      "return" [`(return ~(.take-operand self))]
      "while" [`(if (not ~(.take-operand self)) ~FINISH)]
      "until" [`(if ~(.take-operand self) ~FINISH)]
      (| "when" "if") [(.read-conditional self (.take-operand self) 'true)]
      "unless" [(.read-conditional self `(not ~(.take-operand self)) 'false)]
      "always" (.verdict self word 'true `(if (not ~(.take-operand self)) (return false)))
      "never" (.verdict self word 'true `(if ~(.take-operand self) (return false)))
      "thereis" (.verdict self word 'false `(if ~(.take-operand self) (return true)))
      _ :if (in verb _GATHERERS) [(.read-gathering self word)]
      _ :if (in verb _CLAUSES) (syntax-error word f"`{word}` cannot stand under a condition")
      _ (.refuse self word (if verb f"`{word}` is not one of its keywords" "expected a keyword, such as `do`"))))

  (defn read-conditional [self test it]
    (defn actions [it]
      (setv self.it it
            forms (.read-action self)
            self.it None)
      (while (.accept self "and")
        (+= forms (.read-action self)))
      forms)
    (setv form `(if ~test ~(one-form (actions it)) ~@(if (.accept self "else") (actions None) [])))
    (.accept self "end")
    form)

  (defn verdict [self word result #* forms]
    (when (not-in self.result [[] [result]])
      (syntax-error word "another clause already gives this loop its value"))
    (setv self.result [result])
    (list forms))

  (defn take-total [self word]
    "type into v, where either part may be left out"
    (setv type (.take-type self)
          named (if (.accept self "into") (.take-variable self) (Variable self.unnamed-total))
          total (or (.find self.scope named.name self.scope.totals) (.declare self.scope (Accumulator named.name)))
          total.type (or named.type type total.type))
    (when (is named.name self.unnamed-total)
      (.verdict self word named.name))
    total)

  (defn read-gathering [self word]
    (setv operation (get _GATHERERS (keyword-of word))
          form (.take-operand self)
          total (.take-total self word)
          name total.name)
    (when (= operation "count")
      (return `(if ~form (setq ~name (+ ~name 1)))))
    (.gather total form)
    (when (= operation "sum")
      (return `(setq ~name (+ ~name ~form))))
    (setv total.filled (or total.filled (. (.declare self.scope (Accumulator (hy.gensym "filled") 'boole)) name))
          held (hy.gensym))
    `(let ((~held ~form))
       (if (or (~operation ~held ~name) (not ~total.filled))
           (setq ~name ~held ~total.filled true)))))

(defn _counter-type [start under]
  (if (is-too-long start under) 'ulong (type-of start under)))

(defn _index-type [array under]
  (setv layout (array-layout array under)
        indices (array-indices layout))
  (or (array-enumeration layout)
      (if (<= -32768 (get indices 0) (get indices -1) 32767) 'word 'long)))
