"""All that outlives a process: saved files, checkpoints and pickles."""
