"""The operator process: puts the adapters together, and serves health and metrics."""
