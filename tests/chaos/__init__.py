"""Mixed runs on a real control plane while its parts fail, and the checks of what became of them."""
