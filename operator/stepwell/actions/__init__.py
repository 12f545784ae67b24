"""Coroutines that run as steps inside the operator."""
