"""VarQITE on a circuit that is exactly a matrix-product state, such as a staircase."""
