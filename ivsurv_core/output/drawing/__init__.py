"""What the screen and print share, and the parts of a Plotly figure for `output.figures`."""
