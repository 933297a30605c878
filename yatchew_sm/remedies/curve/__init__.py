"""`estimate_curve`: Yatchew's partial linear model, with a band for the whole curve.

`estimate.py` is the entry point. `model.py` sets the problem up, `jumps.py` and `fitting.py` solve
it, `tables.py` reads off the curves and bands, and `significance.py` has the tests.

These words recur. A *level* is a group of `by=`, with its own curve; without `by` there is one. A
*point* is a value of the variable that gets its own dummy in place of the spline: a mass point such
as zero, or each value if there are few. The *rest* is the model without the terms that the curve
replaces. The *fitted form* is those terms, as the user fitted them.
"""
