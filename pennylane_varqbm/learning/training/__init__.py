"""The one training loop, with the policy that chooses its settings."""
