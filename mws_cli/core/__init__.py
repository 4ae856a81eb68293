"""Arrays in, arrays out: the only contact with the C core."""
