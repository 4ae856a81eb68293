"""From a request to its arrays, opened and aligned."""
