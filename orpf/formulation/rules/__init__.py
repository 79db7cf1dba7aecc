"""A study's rules: what they may say, which elements they select, and what they do to a grid."""
