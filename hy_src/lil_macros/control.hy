"Conditionals, the PROG family and the simple loops."

(import lil_macros.compiler [type-of value-of]
        lil_macros.syntax [complain is-list items name-of number-layout one-form variable-name within])

(pragma :warn-on-core-shadow False)

(defn _first-that-holds [clauses]
  "Nested `if`s, from pairs of a test (None for the default) and a body."
  (setv otherwise [])
  (for [[test body] (reversed clauses)]
    (setv otherwise (if (is test None)
                        [(one-form body)]
                        [`(if ~test ~(one-form body) ~@otherwise)])))
  (one-form otherwise))

(defn _clauses [forms usage default-words]
  "Pairs of each clause's first element (None for the default) and the rest."
  (lfor [n form] (enumerate forms 1)
        :setv [head #* body] (items form usage 1)
        :setv is-last (= n (len forms))
        :do (when (and (= (name-of head) "otherwise") (not is-last))
              (complain head "`otherwise` must be the last clause"))
        [(if (and is-last (in (name-of head) default-words)) None head) body]))

(defn _cond [forms]
  (_first-that-holds (lfor [test body] (_clauses forms "(test form...)" ["t" "true" "otherwise"])
                           [test (or body ['true])])))

(defn _select [value forms constant-keys]
  (setv held (hy.gensym "key"))
  (defn matches [key]
    (when (and constant-keys (not (isinstance (value-of key) int)))
      (complain key "a key must be a constant number or an enumeration's literal; `select` takes any form"))
    `(= ~held ~key))
  (defn test [keys]
    (if (is-list keys) `(or ~@(lfor key keys (matches key))) (matches keys)))
  `(let ((~held ~value))
     ~(_first-that-holds (lfor [keys body] (_clauses forms "(key form...)" ["t" "otherwise"])
                               [(when (is-not keys None) (test keys)) body]))))

(defn _keeping [kept later]
  (setv held (hy.gensym "kept"))
  (if (is (type-of kept) None)
      `(progn ~kept ~@later (values))
      `(let ((~held ~kept)) ~@later ~held)))

(defn _do [variables ending body in-sequence]
  (setv specs (lfor spec (items variables "a list of (variable first next)")
                    (items spec "(variable first next)" 1 3))
        bindings (lfor spec specs `(~@(cut spec 2)))
        steps (lfor spec specs :if (= (len spec) 3)
                    form [(variable-name (get spec 0)) (get spec 2)]
                    form)
        ending (items ending "(test result...)")
        top (hy.gensym "top"))
  `(block nil
     ~(within (if in-sequence (lfor binding bindings [binding]) [bindings])
              `(tagbody
                ~top
                 ~@(when ending [`(if ~(get ending 0) (return ~@(when (> (len ending) 1) [(one-form (cut ending 1 None))])))])
                 ~@body
                 ~@(when steps [`(~(if (or in-sequence (= (len steps) 2)) 'setq 'psetq) ~@steps)])
                 (go ~top)))))

(defn _dotimes [heading body]
  (setv [target count #* results] (items heading "(variable count)" 2 3)
        name (variable-name target)
        type (. (number-layout count) widened)
        limit (hy.gensym "limit"))
  `(do ((~limit ~count)
        (~(if (is-list target) target `(~name ~type)) 0 (+ ~name 1)))
       ((≥ ~name ~limit) ~@results)
     ~@body))

(defmacro let* [bindings #* body]
  (within (lfor binding (items bindings "a list of bindings") [binding]) #* body))

(defmacro prog [bindings #* body]
  `(block nil (let ~bindings (tagbody ~@body))))

(defmacro prog1 [first #* later] (_keeping first later))
(defmacro prog2 [first second #* later] `(progn ~first ~(_keeping second later)))
(defmacro select [value #* clauses] (_select value clauses False))
(defmacro selectq [value #* clauses] (_select value clauses True))
(defmacro dotimes [heading #* body] (_dotimes heading body))
(defmacro do* [variables ending #* body] (_do variables ending body True))
(defmacro unless [test #* body] `(if (not ~test) ~(one-form body)))

;; Hy has macros of these names too, which the code above uses, so ours come last.

(defmacro while [test #* body]
  (setv top (hy.gensym "top"))
  `(block nil (tagbody ~top (if ~test (progn ~@body (go ~top))))))

(defmacro when [test #* body] `(if ~test ~(one-form body)))
(defmacro cond [#* clauses] (_cond clauses))
(defmacro do [variables ending #* body] (_do variables ending body False))
