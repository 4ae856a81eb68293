"""What the data says about the flags."""
