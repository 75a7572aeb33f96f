"""Pose graph, loops, the map, its filters, and calibration. Odometry and ground never import this."""
