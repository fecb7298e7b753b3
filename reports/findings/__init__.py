"""What the results say, in sentences and tables, for the terminal and the report."""
