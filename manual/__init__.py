"""What builds the manual in `docs` into a site, and what makes its pictures and printed output."""
