"""What the Python process itself needs: its forks, its optional libraries and its log."""
