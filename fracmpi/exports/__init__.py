"""Fields in the formats of other tools."""
