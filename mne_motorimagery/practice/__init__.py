"""Guided practice: the protocol, and the page that shows it."""
