"""Continuous decoders, their streams and their scoring."""
