"""The runtime's adapters for Kubernetes, and the kopf handlers that feed it."""
