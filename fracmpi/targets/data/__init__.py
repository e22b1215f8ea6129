"""The path that files and Python objects share. A reader makes `Data`; `placing` does the rest."""
