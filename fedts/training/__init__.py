"""The local update, and the centralized and local-only schedules."""
