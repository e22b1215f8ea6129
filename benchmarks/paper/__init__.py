"""The experiments of Heidel, Khoromskaia, Khoromskij and Schulz (arXiv:1809.01971), repeated."""
