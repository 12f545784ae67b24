"""A real Kubernetes node with no Docker, in namespaces of its own. See docs/development/real-node.md."""
