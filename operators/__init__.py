"""The algebra. Only the names that `opsplit` exports are public."""
