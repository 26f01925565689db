"""A checked proof as text, as LaTeX, and as a program that checks it again."""
