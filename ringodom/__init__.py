"""LiDAR odometry and ground segmentation on ring-by-azimuth matrices."""
