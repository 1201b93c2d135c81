"""The parts of a Plotly figure. `output.figures` puts them together."""
