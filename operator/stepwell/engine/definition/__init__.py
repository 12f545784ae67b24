"""Validates a Workflow's spec and compiles it into a plan."""
