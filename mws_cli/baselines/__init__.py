"""The six methods that the paper compares with."""
