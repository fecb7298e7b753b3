"""What every layer uses: errors, wording, files, the machine, and a few shared names and types."""
