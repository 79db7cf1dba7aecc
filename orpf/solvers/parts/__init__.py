"""What the methods are built from: inner loops, line searches, starts and safeguards."""
