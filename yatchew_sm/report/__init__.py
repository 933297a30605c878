"""`diagnose` and `specification_table`, and the tests that accompany the tests of form.

Those are White's, Chow's and the nonlinear Wald test, and the measures of collinearity.
"""
