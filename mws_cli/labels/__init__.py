"""What follows a segmentation: measuring its objects, and changing their IDs."""
