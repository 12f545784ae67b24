"""Workflows that are written as Python functions. They run on the same engine as graphs."""
