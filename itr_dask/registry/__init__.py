"""Versions of a rule, and the gate that a new one must pass to become current."""
