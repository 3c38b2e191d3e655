"""The checks that raise warnings."""
