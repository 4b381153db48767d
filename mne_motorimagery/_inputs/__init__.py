"""The input contract: MNE objects and arrays in, the same kind out."""
