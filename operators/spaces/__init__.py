"""Arrays of any library, reached through a few operations."""
