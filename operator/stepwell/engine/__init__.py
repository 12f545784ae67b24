"""The pure core: it validates definitions and decides what a run does next. No I/O, clock or randomness."""
