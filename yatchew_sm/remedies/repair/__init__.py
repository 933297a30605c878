"""`suggest_form`: a search for a short formula that repairs the faults that the scan finds.

`suggest.py` is the entry point, and `search.py` has the loop. That tries the shapes of `shapes.py`
and the interactions of `candidates.py`, and `trials.py` scores them. The other modules describe
what it found.
"""
