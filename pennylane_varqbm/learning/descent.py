"""The path under which version 0.2.0 published the interface of optimizers."""

from .training.descent import Descent, Rule

__all__ = ["Descent", "Rule"]
