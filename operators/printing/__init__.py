"""Text, LaTeX and NumPy source."""
