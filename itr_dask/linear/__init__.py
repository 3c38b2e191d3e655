"""Linear models, fitted from sums over partitions."""
