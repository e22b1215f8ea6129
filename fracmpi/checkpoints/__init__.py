"""Work in progress, saved so that a killed job can go on."""
