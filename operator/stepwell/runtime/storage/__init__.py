"""How runs, definitions and blobs are encoded, written and read back."""
