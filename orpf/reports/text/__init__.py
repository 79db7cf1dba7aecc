"""Plain text: escaping users' names, sections, and the width of a terminal."""
