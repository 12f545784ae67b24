"""The rules that turn a run's state, reports, signals and the time into new facts."""
