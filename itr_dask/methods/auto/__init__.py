"""The default method: a cross-validated blend. docs/auto.md describes the procedure."""
