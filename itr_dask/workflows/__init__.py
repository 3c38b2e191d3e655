"""The commands, each a short script over the rest of the package."""
