"""Reconciles WorkflowRuns: starts them, stores each decision, dispatches their attempts, and deletes old ones."""
