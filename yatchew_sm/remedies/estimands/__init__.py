"""What "the effect of x" means in a fit, and its standard error.

It is a coefficient, or an average effect: change x, rebuild the design, and average the change in
the prediction. `subjects.py` rebuilds the design, `movements.py` finds how its columns change, and
`averages.py` takes the average. `focus.py` chooses between the two meanings.
"""
