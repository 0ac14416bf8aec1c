"""Pauli words, Hamiltonians, sectors of fixed particle number, and what a shot has measured."""
