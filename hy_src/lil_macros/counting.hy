"How a LOOP variable counts toward its limit without ever wrapping round."

(import dataclasses [dataclass field]
        lil_macros.compiler [layout-of value-of warn]
        lil_macros.syntax [number-layout])

(defclass [dataclass] Step []
  "Forms that may end the loop, then assignments (name, value, name, value...), then more forms."
  (setv #^ list before (field :default-factory list)
        #^ list assignments (field :default-factory list)
        #^ list after (field :default-factory list)))

(defclass [dataclass] Quantity []
  "A limit or a step: a form that can be evaluated again and again, and the values that it may have."
  #^ object form
  #^ int low
  #^ int high)

(defn quantity [form groups bindings]
  "Unless `form` is a constant, evaluate it once, by adding to `bindings`."
  (setv layout (number-layout form groups)
        known (value-of form groups))
  (when (is-not known None)
    (return (Quantity known known known)))
  (setv name (hy.gensym))
  (.append bindings `(~name ~form))
  (Quantity name layout.low layout.high))

(defn _exactly [relation left right]
  "Compare two quantities by their true values, though one is signed and the other is not."
  (setv plain `(~relation ~left.form ~right.form))
  (for [[signed other holds-if-negative] [[left right (in relation '[< ≤])] [right left (in relation '[> ≥])]]]
    (when (and (< signed.low 0) (>= other.low 0) (> other.high 32767))
      (return `(if (< ~signed.form 0) ~(if holds-if-negative 'true 'false) ~plain))))
  plain)

(defclass Counter []
  "A variable that goes up or down by `step`. Its `first` and `next` Steps run `finish` past `limit`."

  (defn __init__ [self name layout upward step limit inclusive finish]
    (setv self.name name
          self.layout layout
          self.step step
          self.limit limit
          self.finish finish
          self.gap (if inclusive 0 1)
          self.sign (if upward 1 -1)
          self.edge (if upward layout.high layout.low)
          self.start-edge (if upward layout.low layout.high)
          [self.forward self.back self.farther] (if upward '[+ - max] '[- + min])
          [self.past self.at-or-past] (if upward '[> ≥] '[< ≤])
          self.beyond (if inclusive self.past self.at-or-past)
          self.advance [name `(~self.forward ~name ~step.form)]
          self.declarations []
          self.first (Step)
          self.next (Step :assignments self.advance)))

  (defn plan [self last-value-is-seen]
    (when (is self.limit None)
      (return))
    (setv variable (Quantity self.name self.layout.low self.layout.high)
          self.first.after [`(if ~(_exactly self.beyond variable self.limit) ~self.finish)]
          self.farthest (if (> self.sign 0) self.limit.high self.limit.low)
          overshoot (+ self.farthest (* self.sign (- self.step.high self.gap))))
    (cond (<= (* self.sign overshoot) (* self.sign self.edge)) (.test-after-stepping self)
          (and (not last-value-is-seen) (.suits-distance self)) (.test-distance-left self)
          True (.test-before-stepping self last-value-is-seen)))

  (defn suits-distance [self]
    "The limit lies within the variable's type, and no constant threshold would do as well."
    (and (= self.layout.size 2)
         (<= self.layout.low self.limit.low self.limit.high self.layout.high)
         (< 1 self.step.high 65536)
         (not (and (isinstance self.step.form int) (isinstance self.limit.form int)))))

  (defn test-distance-left [self]
    "Keep the distance to the limit, which is never negative. A last step may wrap, but nobody sees it."
    (setv [left before] [(hy.gensym "left") (hy.gensym "before")]
          ends [`(coerce uword ~self.limit.form) `(coerce uword ~self.name)]
          step `(coerce uword ~self.step.form))
    (.append self.declarations `((~left uword)))
    (.append self.first.after `(setq ~left (- ~@(cut ends None None self.sign))))
    (setv self.next.after [`(let ((~before ~left))
                              (setq ~left (- ~before ~step))
                              (if (~(if self.gap '≤ '<) ~before ~step) ~self.finish))]))

  (defn test-after-stepping [self]
    ;; Once the first test is passed, the limit is a value of the variable's type.
    (setv limit self.limit.form)
    (when (not (isinstance limit int))
      (setv limit `(coerce ~self.layout.widened ~limit)))
    (setv self.next.after [`(if (~self.beyond ~self.name ~limit) ~self.finish)]))

  (defn test-before-stepping [self last-value-is-seen]
    "Find, once, the threshold from which a step would pass the limit or the edge of the type."
    (setv wide (.wide-type self)
          step (if (isinstance self.step.form int) self.step.form `(coerce ~wide ~self.step.form))
          slack (if (isinstance step int) (- step 1) `(- ~step 1))
          last (.last-value self wide)
          threshold (if (= slack 0)
                        last
                        `(~self.back (~self.farther ~last (~self.forward ~self.start-edge ~slack)) ~slack))
          known (when (and (isinstance step int) (isinstance self.limit.form int))
                  (value-of threshold)))
    (if (is known None)
        (do (setv held (hy.gensym "threshold"))
            (.append self.declarations `((~held ~wide)))
            (.append self.first.after `(setq ~held ~threshold)))
        (setv held known))
    (setv has-room `(not (~self.past ~self.name (~self.back ~self.edge ~step)))
          ending (if last-value-is-seen
                     `(progn (if ~has-room (setq ~@self.advance)) ~self.finish)
                     self.finish)
          self.next.before [`(if (~self.at-or-past ~self.name ~held) ~ending)]))

  (defn last-value [self wide]
    "The farthest value that the limit and the type both allow."
    (setv limit self.limit.form
          may-pass-edge (> (* self.sign self.farthest) (* self.sign self.edge)))
    (when (isinstance limit int)
      (setv last (- limit (* self.sign self.gap)))
      (when (> (* self.sign last) (* self.sign self.edge))
        (warn self.name f"`{self.name}` stops at {self.edge}, the end of its type, short of this loop's limit"
              f"to go farther, declare it as ({self.name} long)"))
      (return (if may-pass-edge self.edge last)))
    (setv last `(coerce ~wide ~limit))
    (when self.gap
      (setv last `(~self.back ~last 1)))
    (if may-pass-edge
        `(if (~self.past ~limit ~self.edge) ~self.edge ~last)
        last))

  (defn wide-type [self]
    "A type in which a step can be taken inward from either edge."
    (setv own (layout-of self.layout.widened)
          reach self.step.high)
    (if (or (= own.size 4)
            (and (<= (+ self.layout.low reach) own.high) (>= (- self.layout.high reach) own.low)))
        own.widened
        'long)))
