"""Tables as a paper prints them: rounded, labelled, and with their notes."""
