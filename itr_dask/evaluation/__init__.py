"""Per-row doubly robust scores, and the estimates and diagnostics made from them."""
