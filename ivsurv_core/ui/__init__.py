"""The Streamlit shell: state, background jobs, shared widgets and one view for each page."""
