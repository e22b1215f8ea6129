"""Problems in time. Without regions or bounds, each eigenvalue of A has its own."""
