"""The public functions. Those that measure run in the calling process, on its ranks."""
