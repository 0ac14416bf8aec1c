"""The built-in state-vector kernel."""
