"""A user's QNode as an ansatz, whose parameters are the QNode's own arguments."""
