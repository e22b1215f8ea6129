"""One axis at a time: its points, its operator, and a small basis that stands for it."""
