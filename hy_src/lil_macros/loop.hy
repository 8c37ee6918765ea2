"LOOP: read its clauses one by one, then put the pieces in their places."

(import lil_macros.compiler [is-place layout-of type-of]
        lil_macros.counting [Counter Quantity Step quantity]
        lil_macros.syntax [complain is-list name-of number-layout one-form variable-name within])

(setv _STARTS {"from" None "upfrom" True "downfrom" False}
      ;; For each word, whether it counts up (None for either way), and whether it includes the limit.
      _LIMITS {"to" [None True] "upto" [True True] "downto" [False True] "below" [True False] "above" [False False]}
      _GATHERERS {"sum" "sum" "summing" "sum" "count" "count" "counting" "count"
                  "maximize" "maximize" "minimize" "minimize"})

(defn _forms [steps]
  "The code for Steps that are taken in parallel."
  (setv assignments (lfor step steps form step.assignments form))
  [#* (gfor step steps form step.before form)
   #* (if assignments [`(~(if (= (len assignments) 2) 'setq 'psetq) ~@assignments)] [])
   #* (gfor step steps form step.after form)])

(defclass Accumulator []
  (defn __init__ [self name]
    (setv self.name name
          self.type None
          self.gathered []
          self.filled None)))

(defclass Loop []
  (defn __init__ [self words]
    (setv self.words (list (reversed words))
          self.last-word None
          self.has-finally (any (gfor word words (= (name-of word) "finally")))
          self.top (hy.gensym "top")
          self.end (hy.gensym "end")
          self.finish `(go ~self.end)
          self.name None
          self.groups []          ; of bindings: in parallel within a group, and group after group
          self.passes []          ; for each clause, its code on the first pass and on the later ones
          self.assigned-late False
          self.accumulators {}
          self.initially []
          self.finally []
          self.result []))

  ;; Reading.

  (defn peek [self]
    (when self.words (name-of (get self.words -1))))

  (defn take [self]
    (when (not self.words)
      (complain self.last-word "something more should follow this"))
    (setv self.last-word (.pop self.words))
    self.last-word)

  (defn accept [self #* names]
    (when (in (.peek self) names)
      (name-of (.take self))))

  (defn take-forms [self]
    (setv forms [(.take self)])
    (while (and self.words (is (.peek self) None))
      (.append forms (.take self)))
    (lfor form forms (if (is-list form) form `(progn ~form))))

  (defn scope [self]
    "The bindings under which to ask for a type. An accumulator is a `word` until its own is known."
    [(lfor each (.values self.accumulators) `((~each.name ~(or each.type 'word)))) #* self.groups])

  ;; Clauses.

  (defn read [self]
    (.foresee-accumulators self)
    (while self.words
      (match (.accept self "named" "with" "for" "as" "repeat" "initially" "finally")
        "named" (setv self.name (.take self))
        "with" (.read-with self)
        (| "for" "as") (.read-for self)
        "repeat" (.read-repeat self)
        "initially" (+= self.initially (.take-forms self))
        "finally" (+= self.finally (if (.accept self "return") [`(return ~(.take self))] (.take-forms self)))
        _ (do (setv forms (.read-action self))
              (.append self.passes [forms forms])))))

  (defn foresee-accumulators [self]
    "A clause may use an accumulator that a later one gathers into."
    (for [[target into _ verb] (zip #* (gfor n (range 4) (cut self.words n None)))]
      (when (and (= (name-of into) "into") (in (name-of verb) _GATHERERS))
        (.accumulator self target))))

  (defn read-with [self]
    (setv group [])
    (while (or (not group) (.accept self "and"))
      (setv target (.take self))
      (.append group (cond (.accept self "=") `(~target ~(.take self))
                           (is-list target) `(~target)
                           True `((~target word)))))
    (.append self.groups group))

  (defn read-repeat [self]
    (setv count (.take self)
          type (. (number-layout count self.groups) widened)
          left (hy.gensym "left"))
    (.append self.groups [`((~left ~type) ~count)])
    (.append self.passes [[`(if (≤ ~left 0) ~self.finish)]
                          [`(if (= (setq ~left (- ~left 1)) 0) ~self.finish)]]))

  (defn read-for [self]
    (setv group [] drivers [] waits self.assigned-late)
    (while (or (not drivers) (.accept self "and"))
      (setv target (.take self))
      (.append drivers (cond (.accept self "=") (.read-equals self target group waits)
                             (.accept self "being") (.read-elements self target group)
                             True (.read-counting self target group))))
    (.append self.groups group)
    (setv [firsts nexts] (zip #* drivers)
          first (_forms firsts))
    (.append self.passes [first (if (all (gfor [a b] drivers (is a b))) first (_forms nexts))]))

  (defn read-equals [self target group waits]
    "If the loop `waits` for its first pass to assign some variable, this one may depend on that."
    (setv name (variable-name target)
          form (.take self)
          first (Step :assignments [name form])
          later (if (.accept self "then") (Step :assignments [name (.take self)]) first))
    (when (and (is-not later first) (not waits))
      (.append group `(~target ~form))
      (return [(Step) later]))
    (setv type (if (is-list target) (get target 1) (type-of form (.scope self))))
    (when (is type None)
      (complain form "this has no value"))
    (.append group `((~name ~type)))
    (setv self.assigned-late True)
    [first later])

  (defn read-elements [self target group]
    (.accept self "the" "each")
    (when (not (and (.accept self "array-elements" "array-element") (.accept self "of" "in")))
      (complain self.last-word "expected `being the array-elements of`"))
    (setv name (variable-name target)
          array (.take self)
          type (type-of array self.groups)
          layout (when (is-not type None) (layout-of type)))
    (cond (and layout (= layout.kind "pointer"))
            (setv layout (layout-of layout.target))
          (and layout (= layout.kind "array"))
            (setv array `(make-pointer (pointer ~type) ~(.addressable self array))))
    (when (not (and layout (= layout.kind "array")))
      (complain array "an array is needed here"))
    (setv cursor (hy.gensym "cursor")
          left (hy.gensym "left")
          count (// layout.size (. (layout-of layout.element) size))
          fetch [name `(@ ~cursor) cursor `(pointer+ ~cursor 1)]
          self.assigned-late True)
    (+= group [`(~cursor (coerce (pointer ~layout.element) ~array))
               `((~left uword) ~count)
               (if (is-list target) `(~target) `((~name ~layout.element)))])
    [(Step :assignments fetch)
     (Step [`(if (= (setq ~left (- ~left 1)) 0) ~self.finish)] fetch)])

  (defn addressable [self array]
    "`array` if it is a place, or else a variable that holds it."
    (setv copy (hy.gensym "array"))
    (when (is-place array self.groups)
      (return array))
    (.append self.groups [`(~copy ~array)])
    copy)

  (defn read-counting [self target group]
    (setv name (variable-name target)
          [start limit step inclusive directions] [None None None False #{None}])
    (while (setx word (.accept self "by" #* _STARTS #* _LIMITS))
      (when (is-not (cond (= word "by") step (in word _STARTS) start True limit) None)
        (complain self.last-word "this has already been said"))
      (setv form (.take self))
      (cond (= word "by")
              (setv step (quantity form self.groups group))
            (in word _STARTS)
              (do (setv start `(~target ~form))
                  (number-layout form self.groups)
                  (.append group start)
                  (.add directions (get _STARTS word)))
            True
              (do (setv limit (quantity form self.groups group)
                        [direction inclusive] (get _LIMITS word))
                  (.add directions direction)))
      (when (and (= word "by") (< step.high 1))
        (complain form "a step must be positive; count down with `downto` or `downfrom`")))
    (when (is (or start limit step) None)
      (complain (if self.words (.take self) target) "expected `from`, `=` or `being`"))
    (when (= (len directions) 3)
      (complain target "this variable is told to count both up and down"))
    (when (is start None)
      (setv start `(~target 0))
      (.append group start))
    (setv counter (Counter name (number-layout name [#* self.groups [start]]) (not-in False directions)
                           (or step (Quantity 1 1 1)) limit inclusive self.finish))
    (.plan counter self.has-finally)
    (+= group counter.declarations)
    [counter.first counter.next])

  (defn read-action [self]
    "The forms for a clause that may stand under `when`."
    (setv word (.take self) verb (name-of word))
    (match verb
      (| "do" "doing") (.take-forms self)
      "return" [`(return ~(.take self))]
      "while" [`(if (not ~(.take self)) ~self.finish)]
      "until" [`(if ~(.take self) ~self.finish)]
      (| "when" "if") [(.read-conditional self (.take self))]
      "unless" [(.read-conditional self `(not ~(.take self)))]
      "always" (.verdict self word 'true `(if (not ~(.take self)) (return false)))
      "never" (.verdict self word 'true `(if ~(.take self) (return false)))
      "thereis" (.verdict self word 'false `(if ~(.take self) (return true)))
      _ :if (in verb _GATHERERS) [(.read-gathering self word)]
      _ (complain word (if verb f"`{word}` is not one of its keywords" "expected a keyword, such as `do`"))))

  (defn read-conditional [self test]
    (defn actions []
      (setv forms (.read-action self))
      (while (.accept self "and")
        (+= forms (.read-action self)))
      forms)
    (setv form `(if ~test ~(one-form (actions)) ~@(if (.accept self "else") (actions) [])))
    (.accept self "end")
    form)

  (defn verdict [self word result #* forms]
    (when (not-in self.result [[] [result]])
      (complain word "another clause already gives this loop its value"))
    (setv self.result [result])
    (list forms))

  (defn accumulator [self target]
    (setv name (if (is target None) (hy.gensym "total") (variable-name target))
          found (.setdefault self.accumulators (when (is-not target None) (name-of name)) (Accumulator name)))
    (when (is-list target)
      (setv found.type (get target 1)))
    found)

  (defn read-gathering [self word]
    (setv verb (get _GATHERERS (name-of word))
          form (.take self)
          target (when (.accept self "into") (.take self))
          total (.accumulator self target)
          name total.name)
    (when (is target None)
      (.verdict self word name))
    (when (= verb "count")
      (return `(if ~form (setq ~name (+ ~name 1)))))
    (.append total.gathered form)
    (when (= verb "sum")
      (return `(setq ~name (+ ~name ~form))))
    (setv total.filled (or total.filled (hy.gensym "filled"))
          held (hy.gensym))
    `(let ((~held ~form))
       (if (or (~(if (= verb "maximize") '> '<) ~held ~name) (not ~total.filled))
           (setq ~name ~held ~total.filled true))))

  ;; The expansion.

  (defn accumulator-bindings [self]
    (for [total (.values self.accumulators)]
      (when (and total.gathered (is total.type None))
        (setv total.type (. (number-layout `(+ ~@total.gathered) (.scope self)) widened)))
      (yield `((~total.name ~(or total.type 'word))))
      (when total.filled
        (yield `(~total.filled false)))))

  (defn expansion [self]
    ;; Clauses up to the last that treats the first pass specially go before the loop and again at its foot.
    (setv split (max (gfor [n [first later]] (enumerate self.passes 1) :if (is-not first later) n) :default 0)
          leading (cut self.passes split)
          body `(tagbody
                  ~@(gfor [first _] leading form first form)
                 ~self.top
                  ~@(gfor [forms _] (cut self.passes split None) form forms form)
                  ~@(gfor [_ later] leading form later form)
                  (go ~self.top)
                 ~self.end)
          ending (if (or self.result (not self.finally)) self.result ['(values)])
          whole `(block nil ~(within [#* self.groups (list (.accumulator-bindings self))]
                                     #* self.initially body #* self.finally #* ending)))
    (if self.name `(block ~self.name ~whole) whole)))

(defmacro loop [#* words]
  (when (not (and words (name-of (get words 0))))
    (setv top (hy.gensym "top"))
    (return `(block nil (tagbody ~top ~(one-form words) (go ~top)))))
  (setv parts (Loop words))
  (.read parts)
  (.expansion parts))
