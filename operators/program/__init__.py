"""The one intermediate form of an iteration."""
