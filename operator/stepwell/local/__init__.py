"""Runs a Workflow on this machine: the same runtime as in the operator, on adapters that need no cluster."""
