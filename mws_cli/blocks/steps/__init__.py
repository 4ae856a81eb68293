"""What a task of each step does, and what the steps hand to each other."""
