"""Looking in the data for related errors that nobody declared. Start at `settle.py`."""
