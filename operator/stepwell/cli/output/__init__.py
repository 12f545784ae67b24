"""Formats runs and tables for the terminal."""
