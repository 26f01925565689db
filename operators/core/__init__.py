"""Errors, shapes and the expression node."""
