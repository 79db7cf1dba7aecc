"""What is asked: a study's file, its set-up, and how that is written into a grid."""
