"""Text, LaTeX, files and pictures for people."""
