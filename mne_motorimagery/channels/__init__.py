"""Channel names, types and scalp regions."""
