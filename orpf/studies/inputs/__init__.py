"""From a user's keywords, case and study to a grid and the options that go with it."""
