"""Trial circuits, compiled to Pauli rotations and Clifford gates."""
