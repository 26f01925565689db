"""The search for linear problems on which a method is slowest, or fails."""
