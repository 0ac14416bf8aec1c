"""Losses on data, with their derivatives and the error bars of their minima."""

from .base import Evaluation, Objective

__all__ = ["Evaluation", "Objective"]
