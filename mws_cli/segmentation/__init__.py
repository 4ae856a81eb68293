"""One volume in one piece: check, read, solve, write, report."""
