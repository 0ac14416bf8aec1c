"""Variational imaginary time evolution: all that only VarQITE needs."""

from .solver import VarQITE

__all__ = ["VarQITE"]
