"""Laying a table out, and writing it as LaTeX, Markdown and CSV."""
