"""Gibbs state solvers: VarQITE and exact diagonalisation."""
