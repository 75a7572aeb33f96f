"""Scan matching: one Gauss–Newton solver and the matchers that feed it."""
