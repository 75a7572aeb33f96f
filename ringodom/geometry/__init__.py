"""Rigid motions, their interpolation, and the alignment of point sets."""
