"""Copies runs into Postgres, in the background. Nothing waits for it but the deletion of old runs."""
