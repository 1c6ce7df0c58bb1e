"""The training step, a client's update in a round, and the schedules that are not federated."""
