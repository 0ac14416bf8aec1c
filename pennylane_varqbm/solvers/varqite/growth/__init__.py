"""Grow a shallow circuit for one Hamiltonian, on the classical kernel."""
