"""Finds what is legal in a Workflow, but almost surely wrong. A false alarm is as bad as a miss."""
