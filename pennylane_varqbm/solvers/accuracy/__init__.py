"""The one accuracy rule: a table of tolerances, a loop that refines, and the verdict."""
