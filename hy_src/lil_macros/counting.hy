"Generate a counted loop's increment and end test, so that its variable never overflows."

(import pdp11.records [field record]
        operator
        lil_macros.compiler [layout-of value-of warn]
        lil_macros.syntax [number-layout one-form])

(setv _RELATIONS {'< operator.lt '≤ operator.le '> operator.gt '≥ operator.ge})

(defclass [record] Update []
  "The code that advances one loop variable: forms that may end the loop, then assignments
  (name, value, name, value...), then more forms.
  If the test `is-last` holds, every Update taken with this one makes its `last` assignments instead, and the loop ends."
  (setv #^ list before (field :default-factory list)
        #^ list assignments (field :default-factory list)
        #^ list after (field :default-factory list)
        #^ object is-last None
        #^ list last (field :default-factory list)))

(defn _assigning [pairs]
  (if pairs [`(~(if (= (len pairs) 2) 'setq 'psetq) ~@pairs)] []))

(defn in-parallel [steps finish]
  "Generate the code for Updates that are made in parallel, in a loop that `finish` ends."
  (setv tests (lfor step steps :if (is-not step.is-last None) step.is-last)
        ending (one-form [#* (_assigning (lfor step steps form step.last form)) finish]))
  [#* (gfor step steps form step.before form)
   #* (if tests [`(if ~(if (= (len tests) 1) (get tests 0) `(or ~@tests)) ~ending)] [])
   #* (_assigning (lfor step steps form step.assignments form))
   #* (gfor step steps form step.after form)])

(defclass [record] Quantity []
  "A form without side effects, and the interval of values that it may have."
  #^ object form
  #^ int low
  #^ int high

  (defn [property] is-constant [self]
    (isinstance self.form int)))

(defn constant [n]
  (Quantity n n n))

(defn quantity [form under bindings]
  "Make a Quantity of `form`. Unless it is a constant, add a temporary for it to `bindings`."
  (setv layout (number-layout form under)
        known (value-of form under))
  (when (is-not known None)
    (return (constant known)))
  (setv name (hy.gensym))
  (.append bindings `(~name ~form))
  (Quantity name layout.low layout.high))

(defn is-too-long [form under]
  "Whether the number `form` is a literal that a `long` would make negative."
  (< (. (number-layout form under) high) (or (value-of form under) 0)))

(defn widened-type [form [under []]]
  "The type in which the number `form` is computed, keeping its value."
  (if (is-too-long form under) 'ulong (. (number-layout form under) widened)))

(defn is-subrange [layout]
  (< (- layout.high layout.low) (- (** 256 layout.size) 1)))

(defn _exactly [relation left right]
  "Compare two quantities by their true values, whatever their signs and widths."
  (setv holds (get _RELATIONS relation)
        plain `(~relation ~left.form ~right.form))
  (defn truth [fact]
    (if fact 'true 'false))
  (when (or left.is-constant right.is-constant)
    (setv are-apart (or (< left.high right.low) (> left.low right.high)))
    (return (if are-apart (truth (holds left.low right.low)) plain)))
  (for [[signed other if-negative] [[left right (holds -1 0)] [right left (holds 0 -1)]]]
    (when (and (< signed.low 0) (>= other.low 0) (> other.high 32767))
      (return `(if (< ~signed.form 0) ~(truth if-negative) ~plain))))
  plain)

(defclass Counter []
  "A variable that goes up or down by `step`. Its `first` and `next` Updates run `finish` past `limit`.
  They need the variables in `declarations`. The names below suit counting up, and are mirrored for counting down."

  (defn __init__ [self name layout upward step limit inclusive finish]
    (setv self.name name
          self.variable (Quantity name layout.low layout.high)
          self.layout layout
          self.step step
          self.limit limit
          self.finish finish
          self.gap (if inclusive 0 1)
          self.sign (if upward 1 -1)
          self.edge (.far-end self layout)
          [self.forward self.back self.farther] (if upward '[+ - max] '[- + min])
          [self.past self.at-or-past] (if upward '[> ≥] '[< ≤])
          self.beyond (if inclusive self.past self.at-or-past)
          self.wide (.wide-type self)
          ;; --checks tests a subrange's new value, so an unsigned step must not make the sum unsigned.
          self.advance [name `(~self.forward ~name ~(if (is-subrange layout) (.wide-step self) step.form))]
          self.declarations []
          self.first (Update :after (if limit [(.end-test self self.variable)] []))
          self.next (Update :assignments self.advance)))

  (defn far-end [self values]
    (if (> self.sign 0) values.high values.low))

  (defn near-end [self values]
    (if (> self.sign 0) values.low values.high))

  (defn passes-edge [self n]
    (> (* self.sign n) (* self.sign self.edge)))

  (defn wide-type [self]
    "A type in which a step can be taken inward from either of its own ends."
    (setv own (layout-of self.layout.widened))
    (if (or (= own.size 4) (< self.step.high 65536)) own.widened 'long))

  (defn wide-step [self]
    (if self.step.is-constant self.step.form `(coerce ~self.wide ~self.step.form)))

  (defn end-test [self value]
    `(if ~(_exactly self.beyond value self.limit) ~self.finish))

  (defn warn-if-short [self]
    (when (and self.limit self.limit.is-constant (.passes-edge self (- self.limit.form (* self.sign self.gap))))
      (warn self.name f"`{self.name}` stops at {self.edge}, the end of its type, short of this loop's limit"
            f"to go farther, declare it as ({self.name} {(if (>= self.limit.form (** 2 31)) "ulong" "long")})")))

  (defn start-after-testing [self start]
    "Give a subrange its `start` only if the loop runs, for that of an empty loop may lie outside it.
    The result is a value for it to hold until then."
    (setv self.first.after [(.end-test self start) `(setq ~self.name ~start.form)])
    `(if (or ~(_exactly '< start (constant self.layout.low)) ~(_exactly '> start (constant self.layout.high)))
         ~self.edge
         (coerce ~self.layout.widened ~start.form)))

  (defn choose-end-test [self last-value-is-seen is-changed]
    "Choose the cheapest test that is safe. `is-changed` finds out whether the program may assign to the variable."
    (when last-value-is-seen
      (setv self.next.last self.advance))
    (when (is self.limit None)
      (return))
    (setv overshoot (+ (.far-end self self.limit) (* self.sign (- self.step.high self.gap))))
    (cond (not (.passes-edge self overshoot))
            (.test-after-stepping self)
          (and (not last-value-is-seen) (.suits-distance self) (not (is-changed)))
            (.test-distance-left self)
          True
            (.test-before-stepping self last-value-is-seen)))

  (defn test-after-stepping [self]
    ;; Once the first test is passed, the limit is a value of the variable's type.
    (setv self.next.after
          [(if self.limit.is-constant
               (.end-test self self.variable)
               `(if (~self.beyond ~self.name (coerce ~self.layout.widened ~self.limit.form)) ~self.finish))]))

  (defn suits-distance [self]
    "Whether to count the distance left: the limit is within the variable's type, and no constant threshold will do."
    (and (= self.layout.size 2)
         (<= self.layout.low self.limit.low self.limit.high self.layout.high)
         (< 1 self.step.high 65536)
         (not (and self.step.is-constant self.limit.is-constant))))

  (defn test-distance-left [self]
    "End the loop by counting down the distance to the limit, which is unsigned and cannot overflow."
    (setv [left before] [(hy.gensym "left") (hy.gensym "before")]
          ends [`(coerce uword ~self.limit.form) `(coerce uword ~self.name)]
          step `(coerce uword ~self.step.form)
          shorten `(setq ~left (- ~before ~step))
          is-used-up `(~(if self.gap '≤ '<) ~before ~step))
    (.append self.declarations `((~left uword)))
    (.append self.first.after `(setq ~left (- ~@(cut ends None None self.sign))))
    ;; A last step that wraps is seen by nobody, but --checks would see one that left a subrange.
    (if (is-subrange self.layout)
        (setv self.next.is-last `(let ((~before ~left)) ~shorten ~is-used-up))
        (setv self.next.after [`(let ((~before ~left)) ~shorten (if ~is-used-up ~self.finish))])))

  (defn test-before-stepping [self last-value-is-seen]
    (setv self.next.is-last (.is-at-threshold self))
    (when last-value-is-seen
      (setv next `(coerce ~self.layout.widened ~(get self.advance 1))
            self.next.last [self.name `(if ~(.has-room self) ~next ~self.name)])))

  (defn is-at-threshold [self]
    "Generate a test for whether a step would pass the limit or the edge of the type. Its threshold is found once."
    (setv last (.last-value self)
          slack (if self.step.is-constant (- self.step.form 1) `(- ~(.wide-step self) 1)))
    (when (and self.step.is-constant self.limit.is-constant)
      (return (_exactly self.at-or-past self.variable (constant (- last (* self.sign slack))))))
    (setv floor (.near-end self (layout-of self.wide))
          may-wrap (> (- self.step.high 1) (abs (- (.near-end self self.layout) floor)))
          threshold (hy.gensym "threshold"))
    (when may-wrap
      (setv last `(~self.farther ~last (~self.forward ~floor ~slack))))
    (.append self.declarations `((~threshold ~self.wide)))
    (.append self.first.after `(setq ~threshold ~(if (= slack 0) last `(~self.back ~last ~slack))))
    `(~self.at-or-past ~self.name ~threshold))

  (defn last-value [self]
    "The farthest value that the limit and the type both allow."
    (when self.limit.is-constant
      (setv last (- self.limit.form (* self.sign self.gap)))
      (return (max self.layout.low (min last self.layout.high))))
    (setv last `(coerce ~self.wide ~self.limit.form))
    (when self.gap
      (setv last `(~self.back ~last 1)))
    (if (.passes-edge self (.far-end self self.limit))
        `(if ~(_exactly self.past self.limit (constant self.edge)) ~self.edge ~last)
        last))

  (defn has-room [self]
    "Generate a test for whether the variable's type holds its next value."
    (when self.step.is-constant
      (return `(not ~(_exactly self.past self.variable (constant (- self.edge (* self.sign self.step.form)))))))
    (setv ends [self.edge self.name]
          unsigned (if (= self.layout.size 4) 'ulong 'uword))
    `(≥ (coerce ~unsigned (- ~@(cut ends None None self.sign))) ~self.step.form)))
