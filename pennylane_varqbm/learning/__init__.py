"""Boltzmann machines: models, data, training and storage."""
