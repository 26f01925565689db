"""The methods that the planner may choose, and what each costs. Start at `choice.py`."""
