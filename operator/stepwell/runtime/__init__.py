"""The loop around the engine: write, then act. It knows the outside world only through `ports`."""
