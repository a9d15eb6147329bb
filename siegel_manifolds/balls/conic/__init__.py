"""The balls that are matrix inequalities: two solvers, and their certificate."""
