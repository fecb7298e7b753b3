"""Loading the user's own Python code, and finding which files it runs and reads."""
