"""Ways to differentiate an evolved state in the coefficients of its Hamiltonian."""
