"""Workflows that are written as Python functions: a second decider on the same engine."""
