"""The optimizers of ``fit``. Each is a ``Rule`` that drives one ``Descent``."""
