"""Whole jobs, from a recording to a folder of results. The command line and eval.py call them."""
