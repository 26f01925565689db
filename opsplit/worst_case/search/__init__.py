"""The search for proofs, in floating point. A mistake here can lose a proof, and cannot make a false one."""
