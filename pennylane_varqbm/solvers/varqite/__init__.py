"""Variational imaginary time evolution: all that only VarQITE needs."""

from .solver import VarQITE  # Pickles of the first release name the class here.

__all__ = ["VarQITE"]
