"""What each MPI rank holds of a step, and what it exchanges between passes."""
