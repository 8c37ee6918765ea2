"Assemble LOOP's parsed clauses into bindings, a prologue, a body and an epilogue."

(import functools [cached-property]
        lil_macros.compiler [type-of warn]
        lil_macros.counting [in-parallel]
        lil_macros.loop_reader [Action]
        lil_macros.loop_variables [END FINISH]
        lil_macros.syntax [syntax-error within])

(defclass Loop []
  (defn __init__ [self reader]
    (setv self.reader reader
          self.scope reader.scope
          self.finally reader.finally
          self.groups []                ; of bindings: in parallel within a group, and group after group
          self.parts []                 ; for each clause, its code on the first iteration and on the later ones
          self.deferred []))             ; variables whose steps have been put off, each with its step

  ;; What the program does with the variables.

  (defn [cached-property] changed [self]
    (setv body `(progn ~@self.reader.initially ~@(gfor clause self.reader.clauses form clause.forms form))
          uses [(.uses self.scope body)
                #* (gfor each self.scope.variables :if (is-not each.source None)
                         (.uses self.scope each.source each.sees))])
    (sfor found uses [variable is-changed] (.items found) :if is-changed variable))

  (defn changes [self variable]
    (in variable self.changed))

  (defn is-used [self variable forms]
    (in variable (.uses self.scope `(progn ~@forms))))

  (defn warn-if-unset [self form sees hint]
    "Whether `form`, which is to be evaluated on entry, reads a variable that has no value by then."
    (setv unset (lfor each sees :if each.is-late each))
    (when unset
      (setv unset (lfor each (.uses self.scope form sees) :if each.is-late each)))
    (for [variable unset]
      (warn form f"`{variable.name}` has no value yet when the loop is entered" hint))
    (bool unset))

  (defn check-run-on [self forms]
    "Diagnose several forms where one expression is expected, which usually means a missing `do`."
    (when (is (type-of (get forms -1) (.under self.scope)) None)
      (syntax-error (get forms 1) "expected a keyword, such as `do`"))
    (warn (get forms 1) "this is taken as part of the expression before it" "write `progn` round them, or `do` between"))

  ;; Clauses.

  (defn add-group [self clause]
    (setv self.under (.under self.scope clause.sees)
          self.group []
          self.inner-group [])
    (for [driver clause.drivers form driver.entry-forms]
      (.warn-if-unset self form clause.sees "this form is evaluated only once, before the first iteration"))
    (setv steps (lfor driver clause.drivers (.bind driver self)))
    (+= self.groups [self.group self.inner-group])
    (.flush-deferred self clause.forms)
    (setv firsts [] nexts [])
    (for [[driver [first next]] (zip clause.drivers steps)]
      (if (and driver.may-defer (not (.changes self driver.variable))
               (not (.is-used self driver.variable [#* clause.forms #* self.finally])))
          (.append self.deferred [driver.variable next])
          (do (.append firsts first) (.append nexts next))))
    (setv first (in-parallel firsts FINISH))
    (.append self.parts [first (if (= firsts nexts) first (in-parallel nexts FINISH))]))

  (defn add-action [self clause]
    (.flush-deferred self (when clause.is-end-test clause.forms))
    (.append self.parts [clause.forms clause.forms]))

  (defn flush-deferred [self [forms None]]
    "Update the deferred variables that `forms` use, or all of them.
    A subrange that has no limit is deferred so that it is not stepped out of its type in a loop that is about to end."
    (for [[variable step] (list self.deferred)]
      (when (or (is forms None) (.is-used self variable forms))
        (.remove self.deferred [variable step])
        (.append self.parts [[] (in-parallel [step] FINISH)]))))

  ;; The expansion.

  (defn expansion [self]
    (.infer-types self.scope)
    (for [forms self.reader.run-on]
      (.check-run-on self forms))
    (for [clause self.reader.clauses]
      (if (isinstance clause Action) (.add-action self clause) (.add-group self clause)))
    (.flush-deferred self)
    (setv ending (if (or self.reader.result (not self.finally)) self.reader.result ['(values)])
          whole (within [#* self.groups (lfor total self.scope.totals (.declaration total))]
                        (.iteration self) #* self.finally #* ending))
    (for [name (reversed self.scope.blocks)]
      (setv whole `(block ~name ~whole)))
    whole)

  (defn iteration [self]
    ;; Clauses up to the last that treats the first iteration specially go before the loop and again at its foot.
    (setv split (max (gfor [n [first later]] (enumerate self.parts 1) :if (is-not first later) n) :default 0)
          leading (cut self.parts split)
          top (hy.gensym "top"))
    `(tagbody
       ~@self.reader.initially
       ~@(gfor [first _] leading form first form)
      ~top
       ~@(gfor [forms _] (cut self.parts split None) form forms form)
       ~@(gfor [_ later] leading form later form)
       (go ~top)
      ~END)))
