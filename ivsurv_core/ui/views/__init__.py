"""What each page shows. A view reads and changes the workspace, and computes nothing itself."""
