"""Users' text and numbers in each format."""
