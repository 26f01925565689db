"""The table of resolvent rules, and resolvents as maps."""
