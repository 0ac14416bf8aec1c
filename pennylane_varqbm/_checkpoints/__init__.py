"""The journal of a run, its file, and the migration of earlier releases' files."""
