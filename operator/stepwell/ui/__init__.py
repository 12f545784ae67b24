"""The web page, and the loopback server behind it."""
