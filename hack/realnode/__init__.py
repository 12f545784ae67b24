"""A real Kubernetes node with no Docker, in namespaces of its own. See docs/real-node.md."""
