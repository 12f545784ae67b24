"""The executors that need no Kubernetes API of their own, and what all executors share."""
