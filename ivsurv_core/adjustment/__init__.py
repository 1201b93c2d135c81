"""What makes the instrument as good as random, and censoring harmless, for any model."""
