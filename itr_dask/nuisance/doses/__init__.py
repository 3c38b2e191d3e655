"""How the features sway a dose."""
