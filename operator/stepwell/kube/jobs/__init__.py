"""Runs Job steps as Kubernetes Jobs."""
