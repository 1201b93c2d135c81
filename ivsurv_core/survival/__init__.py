"""Weighted survival building blocks, exact under ties."""
