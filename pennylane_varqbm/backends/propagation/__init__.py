"""A and C without a state vector, by carrying Pauli words back to |0…0⟩."""
