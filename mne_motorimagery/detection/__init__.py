"""Continuous decoders and their streams."""
