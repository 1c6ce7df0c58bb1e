"""What runs the clients of a simulation: local processes, Ray, or `flwr run`."""
