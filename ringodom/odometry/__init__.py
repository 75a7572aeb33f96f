"""The Odometry object and its motion sources."""
