"""From a method's name, preset or file to the method with its parameters."""
