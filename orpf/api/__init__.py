"""What Python users call: the studies, with results that can show themselves."""
