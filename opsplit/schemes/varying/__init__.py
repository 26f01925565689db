"""Methods whose steps vary: as rules, and as rewrites of a fixed scheme."""
