"""Gibbs states of any lattice, from its lowest levels and from random vectors."""
