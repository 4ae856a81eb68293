"""What to warn of, before a run and after it."""
