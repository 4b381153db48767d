"""Files to Raw or Epochs."""
