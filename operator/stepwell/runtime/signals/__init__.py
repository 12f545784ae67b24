"""Routes WorkflowSignals to the runs that they are addressed to."""
