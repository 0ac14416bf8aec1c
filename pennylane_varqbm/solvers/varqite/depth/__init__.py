"""Choose how deep a circuit is, by evolving more than once."""
