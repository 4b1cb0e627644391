"""What an engineer asks of a model: its best points, its errors on tests, the runs to a goal."""
