"""ONNX sessions, model metadata and the shipped weights."""
