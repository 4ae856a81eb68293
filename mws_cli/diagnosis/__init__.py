"""What the data says: how to read an array, which flags to use, and what to warn of."""
