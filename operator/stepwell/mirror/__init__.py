"""Copies runs into Postgres in the background, and reads them back after they have left the cluster."""
