"""The tables and figures that a user asks for."""
