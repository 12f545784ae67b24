"""Limits on what may run at the same time."""
