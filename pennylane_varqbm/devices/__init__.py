"""Run tapes on the user's device: submission, mitigation, and what each provider needs."""
