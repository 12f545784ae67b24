"""`stepwell run`: runs a Workflow on this machine, with no cluster."""
