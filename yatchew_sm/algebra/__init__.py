"""Least squares and other numerical methods, on plain arrays.

Nothing here knows a table, a formula or a model library. Three words recur. A vector is *whitened*
once each row is multiplied by the square root of its weight. A *stack* is a q x n array that holds
q vectors as its rows. A *place* is a column's position in the design.
"""
