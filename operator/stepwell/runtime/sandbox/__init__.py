"""Keeps costly expressions and decisions away from the event loop, and limits what they use."""
