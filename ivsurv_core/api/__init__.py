"""What Python users call: the lower layers' objects, with the app's sentences, charts and files."""
