"""What the methods learn, and its value for each reading."""
