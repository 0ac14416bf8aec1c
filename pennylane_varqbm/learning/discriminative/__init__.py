"""The parts of a model whose Hamiltonian depends on an input."""
