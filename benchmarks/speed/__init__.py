"""Speed, memory and scaling, as ratios whose two sides are measured in the same run."""
