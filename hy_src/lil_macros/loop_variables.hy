"A LOOP's variables: which forms see them, and what types they have."

(import pdp11.records [field record]
        lil_macros.compiler [layout-of type-of uses-of warn]
        lil_macros.counting [widened-type]
        lil_macros.syntax [syntax-error is-list name-of])

;; Every loop ends at this label, so a jump to it ends the innermost.
(setv END (hy.gensym "end")
      FINISH `(go ~END))

(defclass [(record :eq False)] Variable []
  "A loop variable. Unless its `type` is given, `type-from` infers it from the form `source`.
  `sees` lists the loop's variables that are in scope in `source`, and None means all of them."
  #^ object name
  (setv #^ object type None
        #^ object source None
        #^ object sees None
        #^ object type-from type-of
        #^ bool is-stepped False
        #^ bool is-inferred False       ; its type is the one that `let` would give it
        #^ bool is-late False)          ; it has no value until the first iteration

  (defn declaration [self]
    `((~self.name ~self.type)))

  (defn binding [self form]
    (if self.is-inferred `(~self.name ~form) `((~self.name ~self.type) ~form))))

(defclass [(record :eq False)] Accumulator [Variable]
  "An accumulator. One that keeps a maximum or a minimum has a flag to say that it is `filled`."
  (setv #^ list gathered (field :default-factory list)
        #^ object filled None)

  (defn gather [self form]
    (.append self.gathered form)
    (setv self.source `(+ ~@self.gathered))))

(defn mentions [form name]
  "Whether `name` is written anywhere in `form`."
  (if (is-list form)
      (any (gfor part form (mentions part name)))
      (= (name-of form) (name-of name))))

(defn _copy [form]
  "Copy a form deeply. Expansions are cached, so a form is checked as a copy while types are still guesses."
  (when (not (is-list form))
    (return form))
  (setv twin ((type form) (map _copy form)))
  (.update (vars twin) (vars form))
  twin)

(defclass Scope []
  "The `variables` in the order in which they are bound, and inside them all, the `totals`."

  (defn __init__ [self]
    (setv self.variables []
          self.totals []
          self.blocks ['nil]))

  (defn everything [self]
    [#* self.variables #* self.totals])

  (defn find [self name variables]
    (next (gfor each (reversed variables) :if (= (name-of each.name) (name-of name)) each) None))

  (defn declare [self variable]
    (setv earlier (.find self variable.name (.everything self))
          message f"`{variable.name}` is already a variable of this loop")
    (cond (and earlier earlier.is-stepped) (syntax-error variable.name message)
          earlier (warn variable.name message "the two are separate, and one hides the other"))
    (.append (if (isinstance variable Accumulator) self.totals self.variables) variable)
    variable)

  (defn under [self [sees None]]
    "Describe, for a query to the compiler, the environment of a form that `sees` those variables or is in the body."
    [#* (gfor name self.blocks `(block ~name))
     #* (if (is sees None) [`(tagbody ~END)] [])
     #* (gfor each (.visible self sees) :if (is-not each.type None) [(.declaration each)])])

  (defn visible [self sees]
    (if (is sees None) (.everything self) sees))

  (defn uses [self form [sees None]]
    "A dict from each variable that `form` uses to whether it may change it."
    (dfor [name is-changed] (.items (uses-of form (.under self sees)))
          (.find self (hy.models.Symbol name) (.visible self sees)) is-changed))

  ;; Types.

  (defn infer-types [self]
    "Infer the variables' types. An accumulator starts as a `word`, and widens to a fixed point if it depends on itself."
    (setv [order is-circular] (.in-dependency-order self))
    (for [total self.totals :if (is total.type None)]
      (setv total.type 'word))
    (defn infer-each [prepare]
      (for [each order]
        (.infer self each (prepare each.source))))
    (setv guesses None)
    (while (and is-circular (!= guesses (setx guesses (lfor total self.totals total.type))))
      (infer-each _copy))
    (infer-each (fn [form] form)))

  (defn infer [self variable source]
    (setv under (.under self variable.sees)
          variable.type (if (isinstance variable Accumulator)
                            (max variable.type (widened-type source under) :key (fn [type] (. (layout-of type) high)))
                            (variable.type-from source under)))
    (setv variable.is-inferred (is variable.type-from type-of))
    (when (is variable.type None)
      (syntax-error source "this has no value")))

  (defn in-dependency-order [self]
    "Sort the untyped variables topologically, and say whether an accumulator is part of a cycle."
    (setv pending (lfor each (.everything self) :if (and (is each.type None) (is-not each.source None)) each)
          order []
          is-circular False)
    (defn needs [variable]
      (lfor other pending
            :if (and (in other (.visible self variable.sees)) (mentions variable.source other.name))
            other))
    (while pending
      (setv ready (next (gfor each pending :if (not (needs each)) each) (get pending 0)))
      (when (any (gfor other (needs ready) (isinstance other Accumulator)))
        (setv is-circular True))
      (.remove pending ready)
      (.append order ready))
    [order is-circular]))
