"""What has changed: between two runs, two stacks or two commits."""
