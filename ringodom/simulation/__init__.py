"""Ray-cast worlds, routes, IMU and GNSS."""
