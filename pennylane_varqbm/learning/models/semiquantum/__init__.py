"""The semi-quantum machine, whose visible wires are classical bits. docs/method.md derives it."""
