"""Contact: obstacles, distances, the barrier, friction and collision detection."""
