"""Scores against ground truth, and the methods that the paper compares with."""
