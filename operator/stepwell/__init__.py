"""Stepwell, a durable workflow engine for Kubernetes."""
