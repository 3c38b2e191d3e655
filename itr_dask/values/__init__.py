"""What a cell means, however a file stored it: labels, numbers, dates, and their hashes."""
