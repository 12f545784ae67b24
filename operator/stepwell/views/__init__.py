"""The read model: what the command line, the web page and agents show of definitions and runs. It does no I/O."""
