"""What a solve returns, and the file that holds it."""
