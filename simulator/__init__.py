"""The world, its state, the time step with its derivatives, and stored runs."""
