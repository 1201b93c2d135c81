"""From a file to a validated sample: file -> Table -> Sample."""
