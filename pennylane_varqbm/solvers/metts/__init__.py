"""Gibbs states without ancillas, as Markov chains of cooled product states."""
