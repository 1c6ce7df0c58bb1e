"""Public holidays: the days that a region keeps, and the model's column that each one fills."""
