"""From a result to figures, sentences, tables and reports."""
