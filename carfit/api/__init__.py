"""The commands as Python functions, each a short sequence of named steps."""
