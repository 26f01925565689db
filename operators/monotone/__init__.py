"""Monotone operators and their calculus."""
