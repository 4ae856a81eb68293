"""How to read an array: a map or affinities; its axes, channels, offsets and polarity."""
