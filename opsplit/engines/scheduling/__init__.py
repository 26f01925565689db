"""From a form to passes over memory, the calls between them, and their buffers. Start at `plans.py`."""
