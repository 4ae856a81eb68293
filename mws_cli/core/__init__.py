"""Arrays in, arrays out: parameters, validation, and the only contact with the C core."""
