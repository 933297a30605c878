"""What the checks find. Each finding is a dataclass of facts, and `str` gives its words.

There is a module for each topic. `kinds.py` has the base classes, and `verdict.py` chooses the
findings that a result prints first.
"""
