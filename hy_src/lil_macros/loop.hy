"LOOP and its companions. Each imports what it needs when it is called, since many programs have no loop."

(import lil_macros.compiler [is-defined]
        lil_macros.syntax [syntax-error is-list name-of one-form])

(defmacro loop [#* words]
  (import lil_macros.loop_assembly [Loop]
          lil_macros.loop_reader [Reader keyword-of])
  (when (not (and words (keyword-of (get words 0))))
    (setv top (hy.gensym "top"))
    (return `(block nil (tagbody ~top ~(one-form words) (go ~top)))))
  (setv reader (Reader words))
  (.read reader)
  (.expansion (Loop reader)))

(defmacro loop-finish []
  (import lil_macros.loop_variables [END FINISH])
  (when (not (is-defined "label" END))
    (syntax-error None "this is not inside a `loop` that has clauses; `return` leaves any loop"))
  FINISH)

(defmacro define-loop-macro [keyword]
  (when (not (name-of keyword))
    (syntax-error keyword "expected one of `loop`'s keywords"))
  `(defmacro ~keyword [#* words] (hy.models.Expression ['loop '~keyword #* words])))

(defmacro define-loop-sequence-path [names fetch size [sequence-type None] [element-type None]]
  (import lil_macros.loop_reader [path-macro])
  (setv names (if (is-list names) names [names]))
  (for [name [#* names fetch size] :if (not (name-of name))]
    (syntax-error name "expected a name"))
  `(progn ~@(gfor name names `(defmacro ~(path-macro name) [] '[~fetch ~size]))))
