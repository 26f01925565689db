"""A step is run on `arrays` that record into a `graph`, which is taken apart into a `form` and its numbers."""
