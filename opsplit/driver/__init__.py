"""The one loop: stopping, acceleration, history, progress and resuming."""
