"""A check for each kind of part, which the built-in parts pass and a user can call."""
