"""One module or subpackage for each method, and what they share."""
