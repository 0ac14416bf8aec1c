"""The Boltzmann machines, and how each is saved."""
