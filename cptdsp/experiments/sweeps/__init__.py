"""`sweep`: the same chain at many settings."""
