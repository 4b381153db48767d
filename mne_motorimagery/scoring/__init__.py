"""Detections and commands against the truth, beside chance; and thresholds."""
