"""Read what users train on: rows and counts, pandas objects, moments."""
