"""Finding the error of a grid and of the steps in time, by solving one problem several times."""
