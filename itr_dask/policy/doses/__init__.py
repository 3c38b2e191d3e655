"""A rule whose treatment is an amount."""
