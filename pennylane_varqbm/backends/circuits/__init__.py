"""Measured circuits, for devices that return no state vector."""
