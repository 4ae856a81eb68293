"""From what the user typed to checked parameters. `declarations` is the place to start."""
