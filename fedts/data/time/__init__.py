"""From time stamps to a regular grid: frequencies, zones, gaps and the calendar."""
