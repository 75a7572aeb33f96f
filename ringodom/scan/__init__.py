"""Scans, sensor profiles, ring recovery and the matrix encoder."""
