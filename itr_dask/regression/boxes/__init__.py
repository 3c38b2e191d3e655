"""Boxes: sets of rows that a few thresholds mark off, and the search for those that matter."""
