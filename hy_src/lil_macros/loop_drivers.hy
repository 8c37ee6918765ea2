"The clauses that drive a LOOP: what each binds on entry, and how it steps.

A driver's `bind` adds to `loop.group`, the bindings that are being made in parallel, and gives the Updates
for the first iteration and the later ones. Its `entry-forms` are the program's forms that are evaluated
once, and its `forms` those that are evaluated as the loop runs."

(import pdp11.records [field record]
        lil_macros.compiler [is-place layout-of type-of value-of warn]
        lil_macros.counting [Counter Update constant is-subrange quantity widened-type]
        lil_macros.loop_variables [FINISH Variable]
        lil_macros.syntax [syntax-error number-layout])

(defclass Driver []
  (setv entry-forms []
        forms []
        variable None
        may-defer False))                 ; its step can be put off until the variable is wanted

(defclass [record] With [Driver]
  "with v = form"
  (setv #^ Variable variable None)

  (defn [property] entry-forms [self]
    (if (is self.variable.source None) [] [self.variable.source]))

  (defn bind [self loop]
    (.append loop.group (if self.entry-forms
                            (.binding self.variable self.variable.source)
                            (.declaration self.variable)))
    (* [(Update)] 2)))

(defclass [record] Repeat [Driver]
  "repeat count"
  #^ object count

  (defn [property] entry-forms [self]
    [self.count])

  (defn bind [self loop]
    (setv left (hy.gensym "left"))
    (.append loop.group `((~left ~(widened-type self.count loop.under)) ~self.count))
    [(Update [`(if (≤ ~left 0) ~FINISH)])
     (Update [`(if (= (setq ~left (- ~left 1)) 0) ~FINISH)])]))

(defclass [record] Assignment [Driver]
  "for v = form, for v = form then later, and for v first form then later"
  (setv #^ Variable variable None
        #^ object later None)

  (defn [property] forms [self]
    [#* (if self.variable.is-late [self.variable.source] [])
     #* (if (is self.later None) [] [self.later])])

  (defn bind [self loop]
    (setv variable self.variable
          first (Update :assignments [variable.name variable.source])
          assignment [variable.name (if (is self.later None) variable.source self.later)]
          later (Update :assignments assignment :last assignment))
    (when (not variable.is-late)
      (setv variable.is-late (.warn-if-unset loop variable.source variable.sees
                                             "this waits for the first iteration; say so with `first` in place of `=`")))
    (.append loop.group (if variable.is-late (.declaration variable) (.binding variable variable.source)))
    [(cond (is self.later None) later variable.is-late first True (Update)) later]))

;; Counting.

(defclass [record] Phrases []
  "The forms after a driver's prepositions, in written order, by role: start, limit, step or sequence."
  (setv #^ dict forms (field :default-factory dict)
        #^ bool upward True
        #^ bool inclusive True
        #^ object index None))          ; the name and type after `using`

(defclass [record] Count [Driver]
  "for v from start to limit by step"
  (setv #^ Variable variable None
        #^ Phrases phrases None)

  (defn [property] entry-forms [self]
    (.values self.phrases.forms))

  (defn bind [self loop]
    (setv counter (.counter self loop self.variable {#** self.phrases.forms "start" self.variable.source})
          self.may-defer (and (is counter.limit None) (is-subrange counter.layout)))
    (.warn-if-short counter)
    [counter.first counter.next])

  (defn counter [self loop variable forms [under None]]
    "Evaluate `forms` in order, and make the Counter that takes `variable` through them."
    (setv under (or under loop.under))
    (number-layout (get forms "start") under)
    (setv layout (number-layout variable.name [[(.declaration variable)]])
          is-changed (fn [] (.changes loop variable))
          found {})
    (for [[role form] (.items forms)]
      (cond (= role "sequence")
              (.append loop.group form)
            (or (!= role "start") (and (in "limit" forms) (_may-be-out-of-range form layout under) (not (is-changed))))
              (setv (get found role) (quantity form under loop.group))
            True
              (.append loop.group (.binding variable form))))
    (setv step (.get found "step" (constant 1)))
    (when (< step.high 1)
      (syntax-error (get forms "step") "a step must be positive; count down with `downto` or `downfrom`"))
    (setv counter (Counter variable.name layout self.phrases.upward step (.get found "limit")
                           self.phrases.inclusive FINISH))
    (when (in "start" found)
      (.append loop.inner-group (.binding variable (.start-after-testing counter (get found "start")))))
    (.choose-end-test counter (bool loop.finally) is-changed)
    (+= loop.group counter.declarations)
    counter))

(defn _may-be-out-of-range [start layout under]
  "Whether `start` is a variable quantity that may lie outside the subrange with this `layout`."
  (setv own (number-layout start under))
  (and (is-subrange layout)
       (is (value-of start under) None)
       (not (<= layout.low own.low own.high layout.high))))

;; Paths, which go through the elements of a sequence.

(defclass [record] Path [Count]
  "for v being the path of sequence, where the program has defined `path` by a function to `fetch` and a `size`"
  (setv #^ Variable index None
        #^ object fetch None
        #^ object size None)

  (defn bind [self loop]
    (setv forms (dict self.phrases.forms)
          sequence (.pop forms "sequence")
          type (type-of sequence loop.under)
          name (hy.gensym "sequence")
          [held holding] (if (and (in (. (layout-of type) kind) ["array" "structure" "union"]) (is-place sequence loop.under))
                             [`(@ ~name) `(~name (make-pointer (pointer ~type) ~sequence))]
                             [name `(~name ~sequence)]))
    (.append loop.groups [holding])
    (.by-index self loop forms 0 `(- (~self.size ~held) 1) `(~self.fetch ~held ~self.index.name)
               [#* loop.under [holding]]))

  (defn by-index [self loop forms lowest highest element [under None]]
    "Count the index over the sequence, or the part of it that `forms` ask for, and fetch each `element`."
    (setv [start limit] (if self.phrases.upward [lowest highest] [highest lowest]))
    (.setdefault forms "start" start)
    (.setdefault forms "limit" limit)
    (setv counter (.counter self loop self.index forms under))
    (.fetch-each self loop [counter.first counter.next] self.variable element))

  (defn fetch-each [self loop steps variable form]
    "Set `variable` to `form` after each of the `steps`, and return them."
    (.append loop.group (.declaration variable))
    (for [step steps]
      (.append step.after `(setq ~variable.name ~form)))
    steps))

(defclass Literals [Path]
  "for v being the literals of enumeration"

  (defn [property] entry-forms [self]
    (gfor [role form] (.items self.phrases.forms) :if (!= role "sequence") form))

  (defn bind [self loop]
    (setv forms (dict self.phrases.forms)
          type (.pop forms "sequence")
          layout (layout-of type))
    (when (!= layout.kind "enumeration")
      (syntax-error type "an enumeration is needed here"))
    (.by-index self loop (_with-ordinals forms loop.under) layout.low layout.high `(coerce ~type ~self.index.name))))

(defn _with-ordinals [forms under]
  "Convert the start and the limit among `forms` to numbers, where they are an enumeration's values."
  (defn is-literal [form]
    (setv type (type-of form under))
    (and type (= (. (layout-of type) kind) "enumeration")))
  (dfor [role form] (.items forms)
        role (if (and (in role ["start" "limit"]) (is-literal form)) `(coerce word ~form) form)))

(defn array-layout [form under]
  "The layout of the array that `form` is, or points to. A constant string is an array of its characters."
  (setv text (value-of form under))
  (when (and (isinstance text str) text)
    (return (layout-of `(array byte ~(len text)))))
  (setv type (type-of form under)
        layout (when (is-not type None) (layout-of type)))
  (when (and layout (= layout.kind "pointer"))
    (setv layout (layout-of layout.target)))
  (if (and layout (= layout.kind "array"))
      layout
      (syntax-error form "an array is needed here")))

(defn array-indices [layout]
  "Return an array's range of indices. One of several dimensions is treated as a single row, numbered from 0."
  (match layout.dimensions
    [only] only
    _ (range (// layout.size (. (layout-of layout.element) size)))))

(defn array-enumeration [layout]
  "Return the enumeration that is an array's only dimension, or None."
  (match layout.enumerations
    [only] only))

(defclass Elements [Path]
  "for v being the array-elements of array"

  (defn bind [self loop]
    (setv array (get self.phrases.forms "sequence")
          layout (array-layout array loop.under)
          indices (array-indices layout)
          address (.address self loop array))
    (when (not self.index)
      (return (.by-pointer self loop address layout.element (len indices))))
    (.warn-if-outside self indices loop.under)
    (setv row (hy.gensym "row")
          holding `(~row (coerce (pointer (array ~layout.element (~indices.start ~indices.stop))) ~address)))
    (setv named self.index
          forms (if (array-enumeration layout) (_with-ordinals self.phrases.forms loop.under) self.phrases.forms))
    (when (= (. (layout-of named.type) kind) "enumeration")   ; which cannot count, so a number does it
      (setv self.index (Variable (hy.gensym "ordinal") 'word)))
    (setv steps (.by-index self loop {#** forms "sequence" holding} (get indices 0) (get indices -1)
                           `(aref ~row ~self.index.name)))
    (if (is named self.index)
        steps
        (.fetch-each self loop steps named `(coerce ~named.type ~self.index.name))))

  (defn address [self loop array]
    "A pointer to `array`, or if it is not a place, to a copy."
    (setv type (type-of array loop.under))
    (when (= (. (layout-of type) kind) "pointer")
      (return array))
    (when (not (is-place array loop.under))
      (setv copy (hy.gensym "array"))
      (.append loop.groups [`(~copy ~array)])
      (setv array copy))
    `(make-pointer (pointer ~type) ~array))

  (defn by-pointer [self loop address element count]
    (setv cursor (hy.gensym "cursor")
          left (hy.gensym "left")
          fetch [self.variable.name `(@ ~cursor) cursor `(pointer+ ~cursor 1)])
    (+= loop.group [`(~cursor (coerce (pointer ~element) ~address))
                    `((~left uword) ~count)
                    (.declaration self.variable)])
    [(Update :assignments fetch)
     (Update [`(if (= (setq ~left (- ~left 1)) 0) ~FINISH)] fetch)])

  (defn warn-if-outside [self indices under]
    (setv limit (.get self.phrases.forms "limit")
          last (when (is-not limit None) (value-of limit under)))
    (when (not (isinstance last int))
      (return))
    (setv gap (if self.phrases.inclusive 0 1))
    (when (if self.phrases.upward (> (- last gap) (get indices -1)) (< (+ last gap) (get indices 0)))
      (warn limit f"this limit is beyond the array, whose indices are {(get indices 0)} to {(get indices -1)}" ""))))
