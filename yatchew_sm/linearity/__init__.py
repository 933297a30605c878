"""The tests of functional form. Start reading at `yatchew.py`."""
