"""Newton's method on eight cases at once, one in each lane of the processor's vector registers."""
