"""Summary tables in text, HTML, LaTeX and CSV."""
