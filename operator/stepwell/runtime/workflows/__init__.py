"""Reconciles Workflows: their status, their stored versions and their triggers."""
