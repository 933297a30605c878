"""From a fit's residuals to p-values, for each way in which errors can depend on each other.

Start with `protocols.py`, which `independent/`, `clustered/` and `two_way/` each implement.
docs/method.md defines the tests, and docs/algebra.md shows how they are computed.
"""
