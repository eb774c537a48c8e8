"""`dq-eigen init`: from a recording to a parameter file. Start at `steps.py`."""
