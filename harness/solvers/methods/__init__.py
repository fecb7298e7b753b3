"""Methods on the normal equation. A module's name is a `method` of study files, and `METHOD` its class."""
