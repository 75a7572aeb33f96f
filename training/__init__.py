"""Fitting, evaluation and export."""
