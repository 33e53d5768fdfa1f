"""What the tables mean, as plain data: stated by the user, given by a format, or guessed."""
