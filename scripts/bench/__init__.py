"""The sections of benchmark.py. Each yields Markdown tables."""
