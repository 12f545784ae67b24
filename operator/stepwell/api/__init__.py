"""The resources as users write and read them. `crds/` is generated from these models."""
