"""The fitted rule and its folder format."""
