"""Gibbs states of chains and ladders as matrix products. docs/method.md derives the method."""
