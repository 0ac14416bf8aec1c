"""Fits and estimators as JSON, and back. docs/format.md describes it."""
