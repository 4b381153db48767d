"""The mathematics on plain arrays. Private: imports neither MNE nor sklearn."""
