"""The outside worker: claims `external` steps from the operator, and runs an action for each."""
