"""Many files: which they are, what their results are called, and which are done."""
