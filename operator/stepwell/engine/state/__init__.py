"""A run's state, the facts that it is folded from, and the reports that lead to facts."""
