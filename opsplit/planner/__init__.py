"""From an objective, or a sum of operators, to a scheme."""
